#!/usr/bin/env bash
# How the files beside this one were made, by parert at commit e7cdb13. Never make them again.
set -euo pipefail
parert() { python -P -m parert "$@"; }

body() {
    printf 'background = 100\nchargeability = 5\n[[body]]\nx = [8, 14]\ndepth = [1, 4]\n'
    printf 'resistivity = %s\nchargeability = 80\n' "$1"
}
parert scheme dipole-dipole --electrodes 12 --spacing 2 -o line.shm
for day in 0 1 2 3; do
    body $((20 - 3 * day)) >ground.toml
    parert simulate line.shm --model ground.toml --noise 2% --ip-noise 3%+0.5 --seed $day -o day$day.ohm
done
rm line.shm ground.toml

flags=(--cell-size 1 --no-pictures)
parert invert day0.ohm --ip "${flags[@]}" -o result
parert timelapse day[012].ohm --coupled "${flags[@]}" -o series
# What this release gives for the next survey.
cp -r series appended
parert timelapse day[0123].ohm --coupled "${flags[@]}" -o appended --resume
mv appended/0003-day3 .
rm -r appended 0003-day3/model.xdmf

# A run that is stopped leaves only its checkpoint. The second is stopped after a step of the IP.
parert invert day0.ohm "${flags[@]}" --max-steps 1 -o stopped
parert invert day0.ohm "${flags[@]}" -o stopped-in-ip
parert invert day0.ohm --ip "${flags[@]}" --max-steps 1 -o stopped-in-ip --resume
parert invert day0.ohm "${flags[@]}" --solver tiled --max-steps 1 -o stopped-on-tiles
parert invert day0.ohm "${flags[@]}" --solver tiled -o result-on-tiles
rm stopped*/{result.h5,model.xdmf,summary.json} result-on-tiles/{checkpoint.h5,model.xdmf}
find . -name .lock -delete
