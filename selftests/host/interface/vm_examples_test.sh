#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The manual's and the README's programs build without a warning, and run in a guest.
# One with a caption is built and run by its page's console blocks, and must print what
# they show. Any other block of C with a main() must exit with 0.

# shellcheck source=selftests/host/fixture/tap.sh
. host/fixture/tap.sh
unset STMK_TEST_LOCAL
shopt -s nullglob
top=$(dirname "$PWD")
flock "$top/build/native.lock" make -s -C "$top" || exit
scratch=$(mktemp -d) || exit
trap 'rm -rf "$scratch"' EXIT
cd "$scratch" || exit
ln -s "$top"/{build,libstmk} .
awk -f "$top/selftests/host/fixture/blocks.awk" "$top"/README.md "$top"/Documentation/*.rst

cc() {
	command cc -Wall -Wextra -Werror "$@"
}

# shows_hello FILE...: one of them is samples/hello.c, but for the licence line
shows_hello() {
	local file

	for file; do
		diff -I SPDX "$file" "$top/samples/hello.c" >out && return
	done
	false
}

touch out err
check "samples/hello.c has at most 30 lines" test "$(wc -l <"$top/samples/hello.c")" -le 30
check "the tutorial shows samples/hello.c" shows_hello hello.c
check "the README shows samples/hello.c" shows_hello README.*.c

# What the guest will type, and what it must see.
touch session expected
copies=()
for source in *.c; do
	program=${source%.c}
	if [[ $program == *.* ]]; then
		if ! grep -q '^int main(' "$source" || shows_hello "$source"; then
			continue
		fi
		try cc -Ilibstmk/include -o "$program" "$source" build/libstmk.a
		echo "./$program >/dev/null || echo $program failed" >>session
	else
		transcript=$(grep -l "^\$ cc .* $source " /dev/null ./*.console)
		try eval "$(sed -n 's/^\$ cc /cc /p' "$transcript")"
		sed -n '/^\$ cc /d; s/^\$ //p' "$transcript" >>session
		grep -v '^\$ ' "$transcript" >>expected
	fi
	check "$source builds" test "$status" = 0 -a -x "$program"
	copies+=(--copy "./$program")
done

# As the tutorial has it, the commands are typed into the guest's shell.
try "$top/tools/vm/run" "${copies[@]}" sh < <(echo 'exec 2>&1' && cat session)
check "the guest ends well" ended 0
mv out seen
try diff expected seen
check "the programs print what the manual shows" ended 0
plan
