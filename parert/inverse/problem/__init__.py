"""What is minimised: the misfit, the regulariser, and their linearisation."""
