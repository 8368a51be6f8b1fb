#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The benchmark's workloads pass their checks through /dev/stm, between processes.
# shellcheck source=selftests/host/fixture/bench.sh
. host/fixture/bench.sh

mapfile -t workloads < <(printf '%s\n' "${workloads[@]}" | grep -v -E '^(lock|handles-1000|objects-10M)$')
try "$top/tools/vm/run" "$bench" --setting guest --small --steps 20 --repeats 1 --workers 2 --csv \
	--workloads "$(IFS=, && echo "${workloads[*]}")"
check "every workload passes its check" has_rows guest "${workloads[@]}"
plan
