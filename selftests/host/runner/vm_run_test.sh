#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# tools/vm/run carries a program, its files and its results faithfully.
# shellcheck disable=SC2016 source=selftests/host/fixture/checkout.sh
. host/fixture/checkout.sh
run=$PWD/tools/vm/run

for options in '--arch mips' '--kernel 5.4' '--arch x86_64 --kernel 6.12-16k' '--cpus 0' \
	'--timeout 1x' '--memory lots' '--env 1' '--frobnicate' '--copy absent' '--copy /proc' \
	'--ipc host' '--accel xen' '--disk absent' '--disk .' '--kernel debug --disk Kbuild'; do
	# shellcheck disable=SC2086
	try "$run" $options true
	check "refuses $options" ended 125 '^run: '
done
try "$run" ./absent
check "a missing program" ended 127 'no such program'
try "$run" ./Kbuild
check "a file that is no program" ended 126 'not executable'

head -c 3000000 /dev/urandom >random
try "$run" sh -c 'tee /dev/stderr; exit 42' <random
check "the exit status" ended 42
check "input and output, byte for byte" cmp out random
check "errors, apart and byte for byte" cmp err random

printf -v bytes '%b' "$(printf '\\%03o' {1..255})"
try "$run" printf '[%s]' "$bytes" '' "'" '$x' $'\n' --help
check "arguments of any bytes" cmp out <(printf '[%s]' "$bytes" '' "'" '$x' $'\n' --help)

mkdir -p 'a b,c/sub' here
echo one >'a b,c/sub/1'
echo two >two
ln -s ../two 'a b,c/link'
echo three >here/-3
printf '%s\n' '#!/usr/bin/env bash' 'echo "${BASH_VERSION:+bash} $PWD $STMK_A $B"' \
	'cat "../a b,c/"{sub/1,link} ./-3; nproc; [[ -c /dev/stm && -k /tmp && -k /dev/shm ]]' \
	'echo $? $(grep -c -E "^(cgroup2|debugfs) " /proc/mounts)' \
	'sleep 1000 </dev/stm & kill -SEGV $$' >here/script
chmod +x here/script
try env -C here STMK_A=a "$run" --copy '../a b,c' --copy=-3 --cpus 3 --env 'B=b b' ./script
check "a script, its files and its surroundings" \
	cmp out <(printf '%s\n' "bash $(pwd -P)/here a b b" one two three 3 '0 2')
check "death by a signal, and a process left behind" ended 139
check "nothing but the program on stderr" test ! -s err

echo 'int answer(void) { return 7; }' >lib.c
echo 'int answer(void); int main(void) { return answer(); }' >main.c
for arch in x86_64:x86_64 arm64:aarch64; do
	tools/setup "guest-${arch%:*}"
	mkdir "${arch%:*}"
	"${arch#*:}-linux-gnu-gcc" -shared -fPIC -o "${arch%:*}/libanswer.so" lib.c
	"${arch#*:}-linux-gnu-gcc" -o "${arch%:*}/main" main.c "-L${arch%:*}" -lanswer '-Wl,-rpath,$ORIGIN'
	try "$run" --arch "${arch%:*}" "${arch%:*}/main"
	check "a program with a library of its own, on ${arch%:*}" ended 7
done
try "$run" --arch x86_64 arm64/main
check "a program of the wrong architecture" ended 126 'is for arm64'

same_ipc='[ "$(readlink /proc/self/ns/ipc)" = "$(readlink /proc/1/ns/ipc)" ] || exit 3'
try "$run" sh -c "$same_ipc"
check "a program has an IPC namespace of its own" ended 3
for kernel in 6.1 latest; do
	printf '%-4096s' "old $kernel" >a,disk
	try "$run" --kernel $kernel --ipc initial --disk a,disk sh -c \
		"$same_ipc; head -c 20 /dev/vda; printf new | dd of=/dev/vda conv=fsync"
	check "or the initial one, on $kernel" ended 0
	check "it reads a disk" grep -q "^old $kernel" out
	check "and what it writes there stays" grep -q "^new $kernel" a,disk
done

try bash -c '"$0" yes | head -n 1' "$run"
check "a reader that leaves ends the guest" printed y

for signal in INT:130 TERM:143; do
	: >out
	# Job control gives it a process group, as a terminal does.
	set -m
	"$run" sh -c 'echo up; sleep 1000' >out 2>err </dev/null &
	set +m
	until [[ $(<out) == up ]] || ! kill -0 $!; do
		sleep 0.1
	done
	# More signals must not cut the cleaning short.
	while kill "-${signal%:*}" -- -$! 2>/dev/null; do
		sleep 0.001
	done
	wait $!
	status=$?
	check "SIG${signal%:*}, until no process is left" ended "${signal#*:}"
done
try ls -A tmp
check "and no run has left a file" printed ''
plan
