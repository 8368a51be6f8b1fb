#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Run the tests in selftests/litmus against the kernel's memory model.
#
# Each test describes a bad outcome, which must be impossible. A barrier that is marked
# "// needed in FUNCTION()" is checked in two more ways: without it the outcome must be
# possible, and FUNCTION must have such a barrier in the real code.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

herd=$("$top/tools/vm/cache" herd) || exit
model=$("$top/tools/vm/cache" memory-model) || exit
mark='(smp_[a-z_]+)\(.*// needed in ([a-z_]+)\(\)$'

# outcome_is Never|Sometimes FILE. A flag, such as one for a data race, spoils the result.
outcome_is() {
	try env -C "$model" "$herd/bin/herd7" -conf linux-kernel.cfg "$2"
	ended 0 "^Observation [^ ]+ $1 [0-9]+ [1-9]" out && ! grep -q ^Flag out
}

# weaken FILE LINE: print the test with that line's fence gone, or its access unordered
weaken() {
	sed -E "$2"'{
		s/smp_[rw]?mb\(\);//
		s/smp_load_acquire\(/READ_ONCE(*/
		s/smp_store_release\(/WRITE_ONCE(*/
	}' "$1"
}

# List each barrier in the product as "FUNCTION BARRIER". In the kernel's style, only a
# function's heading and its braces start in the first column.
list_barriers() {
	find "$top"/{kmod,libstmk} -name '*.[ch]' -exec awk '
		/^[a-zA-Z_].*\(/ {
			name = $0
			gsub(/__attribute__ *\(\([^)]*\)\)/, "", name)
			sub(/\(.*/, "", name)
			sub(/.*[ *]/, "", name)
		}
		/^}/ { name = "" }
		name && match($0, /smp_[a-z_]+\(/) { print name, substr($0, RSTART, RLENGTH - 1) }
	' {} +
}

list_barriers >barriers
for file in "$top"/selftests/litmus/*.litmus; do
	name=$(basename "$file" .litmus)
	check "$name: the bad outcome is impossible" outcome_is Never "$file"

	mapfile -t lines < <(grep -n needed "$file" | grep -F //)
	check "$name: it marks a barrier" test ${#lines[@]} -gt 0
	for line in "${lines[@]}"; do
		[[ $line =~ $mark ]] || { check "$name: line ${line%%:*} is a mark" false && continue; }
		barrier=${BASH_REMATCH[1]} function=${BASH_REMATCH[2]}
		weaken "$file" "${line%%:*}" >control.litmus
		check "$name: it is possible without $barrier() in $function()" \
			outcome_is Sometimes "$PWD/control.litmus"
		try grep -x "$function $barrier" barriers
		check "$name: the real $function() has $barrier()" ended 0
	done
done
plan
