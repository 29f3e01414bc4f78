"""The Python interface: one module for each verb. The command line calls these."""
