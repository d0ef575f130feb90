#!/bin/sh
# A made-up epidemic: sh epidemic.sh DOSE WARDS TEST
# It prints the cost of a policy, and by how much the patients at the peak exceed the beds.
# Like many simulators it hangs in one region, crashes in another, and now and then for no reason.
dose=$1 wards=$2 test=$3

if awk "BEGIN { exit !($dose > 5) }"; then
    echo "shrinking the time step"
    sleep 3600
fi
if [ "$wards" -eq 0 ] || [ $(($$ % 23)) -eq 0 ]; then
    echo "epidemic: out of memory" >&2
    exit 1
fi

awk -v dose="$dose" -v wards="$wards" -v test="$test" 'BEGIN {
    found = test == "pcr" ? 0.3 : test == "antigen" ? 0.22 : 0
    price = test == "pcr" ? 14 : test == "antigen" ? 4 : 0
    well = 0.999; ill = 0.001
    for (day = 0; day < 400; day++) {
        cases = 0.35 * (1 - found) * well * ill / (1 + 0.4 * dose)
        well -= cases
        ill += cases - 0.1 * ill
        if (ill > peak) peak = ill
    }
    cost = 20 * (1 - well) + 6 * dose + 2 * wards + price
    printf "{\"cost\": %.10g, \"constraints\": [%.10g]}\n", cost, 100 * peak - 3 * wards
}'
