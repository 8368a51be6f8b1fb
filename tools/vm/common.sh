# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034
# What the scripts in tools/ share: messages, progress, and the names of architectures.

top=$(cd "$(dirname "$(realpath "${BASH_SOURCE[0]}")")/../.." && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/stmk
keyring=/usr/share/keyrings/debian-archive-keyring.gpg
host_arch=${HOSTTYPE/aarch64/arm64}

declare -A debian_arch=([x86_64]=amd64 [arm64]=arm64 [i386]=i386)
declare -A triplet=([x86_64]=x86_64-linux-gnu [arm64]=aarch64-linux-gnu [i386]=i686-linux-gnu)

say() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
	say "$@"
	exit "${die_status:-1}"
}

# Start the next make afresh, though a make may have started us.
forget_make() {
	unset MAKEFLAGS MAKELEVEL MAKEOVERRIDES MFLAGS
}

# variant_of ARCH: the variant whose programs run on ARCH
variant_of() {
	echo "${1/#$host_arch/native}"
}

# elf_arch FILE: set $elf to its architecture, or to nothing if it is not ELF
elf_arch() {
	local magic

	elf=
	IFS= read -r -n 4 -d '' magic <"$1" && [[ $magic == $'\177ELF' ]] || return 0
	case $(od -An -j 18 -N 2 -t x1 "$1") in
	" 3e 00") elf=x86_64 ;;
	" b7 00") elf=arm64 ;;
	" 03 00") elf=i386 ;;
	*) elf="another architecture" ;;
	esac
}

# check_guest ARCH KERNEL
check_guest() {
	[[ $1 == x86_64 || $1 == arm64 ]] || die "no architecture '$1': choose x86_64 or arm64"
	[[ $2 =~ ^(6\.1|6\.12|latest|latest-rt|debug)$ || $1/$2 == arm64/6.12-16k ]] ||
		die "no kernel '$2' for $1: choose 6.1, 6.12, latest, latest-rt, debug or, on arm64, 6.12-16k"
}

# step WHAT LOG COMMAND...: run a long command with its output in LOG. Show that
# it is alive, and show the end of LOG if it fails.
step() {
	local what=$1 log=$2 parent=$BASHPID began=$SECONDS ticks=0 ticker status
	shift 2

	say "$what"
	(
		while sleep 1 2>&- && kill -0 "$parent" 2>/dev/null; do
			((++ticks % 20 == 0)) || continue
			say "  $((SECONDS - began)) s: $(tail -n 1 "$log" | cut -c 1-60)"
		done
	) >/dev/null 8>&- 9>&- &
	ticker=$!
	"$@" >"$log" 2>&1 </dev/null && status=0 || status=$?
	kill "$ticker" 2>/dev/null || :
	wait "$ticker" 2>/dev/null || :
	((status == 0)) || tail -n 30 "$log" >&2
	return "$status"
}
