# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# Fills $root, the files of a guest of architecture $arch. Each keeps its path on the host.

# What each guest can run, and the copied ELF files that still need their libraries.
declare -A runs=([x86_64]=" x86_64 i386 " [arm64]=" arm64 ") has_library=()
host_elves=()

# place PATH: set $dest to where it goes under $root, and make the way there
place() {
	local path

	# The dot keeps a final newline.
	path=$(realpath -sm -- "$1" && echo .)
	path=${path%?.}
	case $path/ in
	/dev/shm/*) path=/.vm/${path#/dev/} ;;
	// | /dev/* | /proc/* | /sys/* | /.vm/*) dest= && return ;;
	esac
	dest=$root$path
	[[ -d ${dest%/*} ]] || mkdir -p "${dest%/*}"
}

# add_file SOURCE [PATH]
add_file() {
	place "${2:-$1}"
	[[ $dest ]] || die "cannot copy '$1': the guest has its own"
	cp -L --remove-destination --preserve=mode,timestamps -- "$1" "$dest" || die "cannot copy '$1'"
}

add_folder() {
	local real link

	place "$1"
	[[ $dest ]] || die "cannot copy '$1': the guest has its own"
	mkdir -p "$dest"
	cp -RP --remove-destination --preserve=mode,timestamps -- "$1/." "$dest/" ||
		die "cannot copy '$1'"
	find "$dest" -type d ! -perm -u=rwx -exec chmod u+rwx {} +
	# A link that leaves the folder gives way to a copy of its file. So does one to
	# a folder, but to nothing: later copies must not follow it out of $root.
	real=$(realpath -- "$1")
	while IFS= read -r -d '' link; do
		[[ $(readlink -- "$1/$link") == /* || $(realpath -m -- "$1/$link") != "$real"/* ]] ||
			continue
		if [[ -f $1/$link ]]; then
			add_file "$1/$link"
		elif [[ -d $1/$link ]]; then
			say "leaving out '$1/$link', a link to a folder: name it with --copy"
			place "$1/$link"
			[[ ! -L $dest ]] || rm -- "$dest"
		fi
	done < <(find -H "$1" -type l -printf '%P\0')
}

# add_path PATH: a file or a folder, and the libraries of the programs in it
add_path() {
	local path=$1 file

	[[ $path == /* ]] || path=./$path
	[[ -e $path ]] || die "cannot copy '$1': no such file or folder"
	if [[ -d $path ]]; then
		add_folder "$path"
	else
		add_file "$path"
	fi
	# "a/../b" needs a.
	file=$path
	while [[ $file == */../* ]]; do
		file=${file%/../*}
		place "$file"
		[[ -z $dest ]] || mkdir -p "$dest"
	done
	while IFS= read -r -d '' file; do
		add_libraries "$file"
	done < <(find -H "$path" -type f \( -perm /111 -o -name '*.so*' \) -print0)
}

add_libraries() {
	elf_arch "$1"
	if [[ -z $elf || ${runs[$arch]} != *" $elf "* ]]; then
		return
	elif [[ $elf == "$host_arch" ]]; then
		host_elves+=("$1")
	else
		add_foreign_libraries "$1" "$elf"
	fi
}

# One ldd serves them all.
add_host_libraries() {
	local file

	((${#host_elves[@]})) || return 0
	# glibc opens libgcc_s by itself, to end a thread.
	while IFS= read -r file; do
		add_file "$file"
	done < <({
		LD_LIBRARY_PATH=$library_path ldd "${host_elves[@]}" 2>/dev/null || :
		for file in /lib{"/${triplet[$host_arch]}",64,}/libgcc_s.so.1; do
			[[ ! -e $file ]] || { printf '\t%s (0x0)\n' "$file" && break; }
		done
	} | sed -n 's/^\t\(.* => \)\{0,1\}\(.*\/.*\) (0x[0-9a-f]*)$/\2/p' | sort -u)
	[[ ! -e /etc/ld.so.cache ]] || add_file /etc/ld.so.cache
}

# add_foreign_libraries FILE ARCH: ldd cannot run here, so search as the loader would
add_foreign_libraries() {
	local multiarch=${triplet[$2]/i686/i386} sysroot info runpath dirs dir name

	info=$(readelf -dlW "$1" 2>/dev/null) || return 0
	[[ $info == *'(NEEDED)'* ]] || return 0
	sysroot=${sysroots[$2]:=$("$top/tools/vm/cache" sysroot "$2")}
	runpath=$(sed -n 's/.*(R.*PATH).*\[\(.*\)\]/\1/p' <<<"$info")
	runpath=${runpath//\$ORIGIN/"${1%/*}"}
	IFS=: read -r -a dirs <<<"$runpath:${LD_LIBRARY_PATH-}"
	dirs+=("$top/build/$2" {"$sysroot",}{/usr,}"/lib/$multiarch" "/usr/${triplet[$2]}/lib")

	for name in libgcc_s.so.1 $(sed -n 's/.*\((NEEDED).*\[\|interpreter: \)\(.*\)\]/\2/p' <<<"$info"); do
		[[ ! -v has_library[$2$name] ]] || continue
		has_library[$2$name]=1
		for dir in "${dirs[@]}"; do
			[[ $dir && -f $dir/${name##*/} ]] || continue
			elf_arch "$dir/${name##*/}"
			[[ $elf == "$2" ]] || continue
			if [[ $name == /* ]]; then
				add_file "$dir/${name##*/}" "$name"
			else
				add_file "$dir/${name##*/}" "/usr/lib/$multiarch/${name##*/}"
			fi
			add_foreign_libraries "$dir/${name##*/}" "$2"
			break
		done
	done
}
declare -A sysroots=()

# add_program NAME: copy it, and set $program to what the guest should run. A bare name
# is ours, or else the host's if the guest can run that, or else busybox's.
add_program() {
	local line interpreter argument

	program=$1
	if [[ $1 == sh || $1 == /bin/sh || $1 == /usr/bin/sh ]]; then
		return
	elif [[ $1 != */* ]]; then
		[[ ! -e $root/usr/local/bin/$1 ]] && line=$(type -P -- "$1") || return 0
		elf_arch "$line"
		[[ -z $elf || ${runs[$arch]} == *" $elf "* ]] || return 0
		program=$line
	fi
	[[ -e $program ]] || die_status=127 die "$program: no such program"
	[[ -f $program && -x $program ]] || die_status=126 die "$program is not executable"

	elf_arch "$program"
	[[ -z $elf || ${runs[$arch]} == *" $elf "* ]] || die_status=126 die \
		"$program is for $elf, and the guest is $arch: build it with ${triplet[$arch]}-gcc, or see --arch"
	add_path "$program"

	if IFS= read -r -n 256 -d $'\n' line <"$program" && [[ $line == '#!'* ]]; then
		read -r interpreter argument <<<"${line#??}"
		[[ $interpreter != */env ]] || read -r interpreter _ <<<"${argument#-S}"
		line=$program
		[[ $interpreter -ef $program ]] || add_program "$interpreter"
		program=$line
	fi
}

# add_system BUSYBOX-DIR: what every guest has
add_system() {
	local dir

	mkdir -p "$root"/{.vm/{bin,shm},dev,etc,proc,root,run,sys,tmp,var/tmp} \
		"$root"/usr/{bin,sbin,lib/modules,lib64,local/bin}
	chmod 1777 "$root"/{.vm/shm,tmp,var/tmp}
	for dir in bin sbin lib lib64; do
		ln -s "usr/$dir" "$root/$dir"
	done
	cp "$top/tools/vm/init" "$1/bin/busybox" "$root/.vm"
	ln -s .vm/init "$root/init"
	printf '%s\n' root:x:0:0::/root:/bin/sh nobody:x:65534:65534::/:/bin/sh >"$root/etc/passwd"
	printf '%s\n' root:x:0: nogroup:x:65534: >"$root/etc/group"
}

# add_products BUILD-DIR: stmkctl and the samples, on the guest's PATH
add_products() {
	local file

	for file in "$1"/stmkctl "$1"/samples/*; do
		[[ -f $file ]] || continue
		cp "$file" "$root/usr/local/bin"
		add_libraries "$file"
	done
	# This one is for init, whatever the program does to the other.
	[[ ! -e $1/stmkctl ]] || cp "$1/stmkctl" "$root/.vm"
}

# pack FILE
pack() {
	add_host_libraries
	(cd "$root" && find . -print0 | cpio --quiet -0 -o -H newc -R 0:0) >"$1"
}
