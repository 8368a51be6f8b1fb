#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Which packages tools/vm/cache asks of a stand-in for apt.
# shellcheck disable=SC2016 source=selftests/host/fixture/scratch.sh
. host/fixture/scratch.sh
export XDG_CACHE_HOME=$PWD/cache PATH=$PWD/bin:$PATH SCRATCH=$PWD
mkdir bin

# For some days after an update, the metapackages still lead to the kernel before it.
cat >packages <<-END
	linux-image-6.12-cloud-amd64 linux-image-6.12.99+deb12-cloud-amd64
	linux-headers-6.12-cloud-amd64 linux-headers-6.12.99+deb12-cloud-amd64
	linux-image-6.12.99+deb12-cloud-amd64
	linux-image-6.12.100+deb12-cloud-amd64-unsigned
	linux-image-6.12.98+deb12-cloud-amd64-unsigned
	linux-headers-6.12.100+deb12-cloud-amd64 linux-headers-6.12.100+deb12-common, linux-kbuild-6.12
END
script bin/apt-cache 'for last; do :; done' \
	'[ "$last" != pkgnames ] || exec cut -d " " -f 1 "$SCRATCH/packages"' \
	'sed -n "s/^$last\( \|$\)/Version: 1\nDepends: /p" "$SCRATCH/packages"'
script bin/apt-get '[ "$3" = update ] && exit' 'shift 3; echo "$@" >"$SCRATCH/asked"; exit 1'

try "$top/tools/vm/cache" kernel x86_64 6.12
check "a download that fails is reported" ended 1 'the download failed'
try cat asked
check "it asks for the newest kernel, whatever the metapackages say" printed \
	"$(echo linux-{image-6.12.100+deb12-cloud-amd64-unsigned,headers-6.12.100+deb12-{cloud-amd64,common}})"
try "$top/tools/vm/cache" kernel x86_64 6.1
check "and takes no other series for one that is missing" ended 1 'apt finds no'
plan
