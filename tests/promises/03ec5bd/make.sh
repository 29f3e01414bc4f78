#!/usr/bin/env bash
# How the files beside this one were made, by parert at commit 03ec5bd. Never make them again.
set -euo pipefail
parert() { python -P -m parert "$@"; }

python - <<'SCHEME'
rows = [(i + 2, i + 1, i + n + 2, i + n + 3) for n in range(1, 6) for i in range(10 - n)]
lines = ["12", "# x z", *(f"{2 * i} 0" for i in range(12)), str(len(rows)), "# a b m n"]
open("line.shm", "w").write("\n".join([*lines, *(" ".join(map(str, r)) for r in rows)]) + "\n")
body = "background = 100\n[[body]]\nx = [8, 14]\ndepth = [1, 4]\nresistivity = {}\n"
open("first.toml", "w").write(body.format(20))
open("later.toml", "w").write(body.format(10))
SCHEME
parert simulate line.shm --model first.toml --noise 2% -o first.ohm
parert simulate line.shm --model later.toml --noise 2% --seed 1 -o later.ohm
rm line.shm later.toml

parert mesh first.ohm --cell-size 1 -o mesh.h5
parert invert first.ohm --cell-size 1 --no-pictures -o result
parert timelapse first.ohm later.ohm --cell-size 1 --no-pictures -o series
parert scaling strong -o study --ranks 1 2 -- invert first.ohm --cell-size 1 --no-pictures --no-appraisal
rm study/scaling.png study/*/checkpoint.h5

# A run that is stopped after its first step leaves only this checkpoint.
stopped() {
    parert invert first.ohm --no-pictures --max-steps 1 -o "$@"
    rm "$1"/{result.h5,model.xdmf,summary.json}
}
stopped stopped --cell-size 1
options=(--mesh mesh.h5 --robust --bounds 5, --vertical-weight 0.5 --drop-electrodes 12 --error 3%)
stopped stopped-with-options "${options[@]}" --reference first.toml --start 80
parert invert first.ohm "${options[@]}" --reference first.toml --start 80 --no-pictures -o result-with-options
rm result-with-options/checkpoint.h5
