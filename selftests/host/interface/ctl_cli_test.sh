#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# stmkctl's help, its man page, its completion and its refusals, none of which needs the module.
# shellcheck source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh

dump=$top/selftests/data/region-1.dump

# refuses TEXT ARGUMENT...
refuses() {
	try stmkctl "${@:2}"
	check "refuses ${*:2}" ended 2 "$1"
}

mapfile -t commands < <(stmkctl --help | sed -n 's/^  \([a-z]*\) .*/\1/p')
check "--help lists the commands" test "${commands[0]} ${commands[-1]}" = 'ls graph'
for command in "${commands[@]}"; do
	sed -n "s/\\\\-/-/g; /^\\.SS \"$command /,/^\\.S[SH] /p" "$top/Documentation/man/stmkctl.1" |
		sed '$d' >page
	[[ -s page ]] || echo "$command"
	for option in $(stmkctl "$command" --help | grep -o '^  --[a-z-]*'); do
		grep -q -e "$option" page || echo "$command $option"
	done
done >missing.txt
try cat missing.txt
check "the man page has every command and option" printed ''

for size in '' 1GB 1,5G 1e9 0x100000 -1G 1.G.2 inf 100000.5 '1G '; do
	refuses 'is not a size' create --max-bytes "$size" r
done
for size in 0 65535 63k '64.1 GiB' 1T 99999999999999999999E; do
	refuses 'from 64K to 64G' create --max-bytes "$size" r
done
for mode in '' 8 1777 rw -1; do
	refuses 'is not an octal mode' create --mode "$mode" r
done
refuses 'is not a size' resize r 1GB
refuses 'from 64K to 64G' resize r 63K
refuses 'from 64K to 64G' resize r 65G
refuses 'its new size' resize r
refuses 'not an order' restore --order fifo r -
refuses "no user 'no one'" create --owner 'no one' r
refuses "no group ''" create --owner 0: r
refuses "no user '4294967295'" create --owner 4294967295 r
refuses 'is not a ref' get --ref r 12ab
refuses 'is not a ref' get --ref r 0x10000000000000000
refuses 'cannot be empty' get r ''
refuses 'only one of' get --raw --json r x
refuses 'only one of' ls --json --null
refuses 'bad option' stat --null r
refuses 'seconds' top --interval 0,5 r
refuses 'reports' top --count 0 r
for command in create resize rm stat gc names get top dump restore; do
	refuses "Try 'stmkctl $command --help'" "$command"
done

try stmkctl restore --check "$dump"
check "a whole dump" ended 0 'whole: 3 objects, 47B, from a region of 4.0M' out
gzip <"$dump" >packed
xz <"$dump" >packed.xz
tr -d '\r' <"$dump" >as-text
: >empty
{ head -c 8 "$dump" && printf '\2' && tail -c +10 "$dump"; } >later
refuses 'through zcat' restore --check packed
refuses 'through xzcat' restore --check packed.xz
refuses 'copied as text' restore --check as-text
refuses 'it is empty' restore r empty
refuses 'needs a later stmkctl' restore r later
refuses 'Is a directory' restore r .
refuses 'No such file' restore r missing

# The listings are canned, since there is no module here. The help is the real one.
listing() {
	case $* in
	'ls --null') printf '%s\0' 'a b' app:1 app:2 $'n\nl' "\$(touch ran)" ;;
	'names --null -- a b') printf '%s\0' root ;;
	*) stmkctl "$@" ;;
	esac
}

# completes OFFERS LINE WORD...: the WORDs are the LINE as readline splits it
completes() {
	COMP_LINE="stmkctl $2" COMP_WORDS=(stmkctl "${@:3}")
	COMP_POINT=${#COMP_LINE} COMP_CWORD=$(($# - 2))
	_stmkctl listing
	try echo "${COMPREPLY[*]}"
	check "completes '$2'" printed "$1"
}

# shellcheck source=tools/stmkctl/stmkctl.bash
. "$top/tools/stmkctl/stmkctl.bash"
completes 'resize rm restore replay' r r
completes '--max-bytes --max-held-bytes --mode' 'create --m' create --m
completes handle 'create --order h' create --order h
completes none 'create --order=n' create --order = n
completes 'a\ b app:1 app:2' 'stat --json a' stat --json a
completes 'a\ b app:1 app:2' 'top --count 1 a' top --count 1 a
completes 'a\ b app:1 app:2' 'resize a' resize a
completes '1 2' 'rm x app:' rm x app :
completes 2 'rm app:2' rm app : 2
completes 'a b' "rm 'a " rm "'a "
completes "\$'n\\nl'" 'who n' who n
completes '\$\(touch\ ran\)' 'who \$' who '\$'
completes root 'get a\ b ' get 'a\ b' ''
completes '' "get \"\$(touch ran)\" " get "\"\$(touch ran)\"" ''
completes '' 'names x ' names x ''
check "completion runs nothing that a name holds" test ! -e ran
plan
