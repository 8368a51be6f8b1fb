# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154
# A root is a folder of unpacked packages whose programs run in place, on any host. Each
# program gives way to a script that starts it with the root's own loader and libraries,
# so that running it takes no privilege and no namespace.

# Absolute links would lead to the host's files.
confine_links() {
	local link

	find . -lname '/*' | while read -r link; do
		ln -sfn "$PWD$(readlink "$link")" "$link"
	done
}

# Older packages have files in /lib and /bin, and newer ones expect those to be links.
merge_usr() {
	local dir

	for dir in bin sbin lib lib64; do
		mkdir -p "usr/$dir"
		ln -sfn "usr/$dir" "$dir"
	done
}

wrap_programs() {
	local libraries=$PWD/usr/lib/${triplet[$host_arch]} loader programs file real bin=$PWD/usr/bin

	loader=$(echo "$libraries"/ld-linux-*)
	mapfile -d '' programs < <(find "$PWD/usr" -type f -perm /111 ! -name '*.so*' -print0)
	for file in "${programs[@]}"; do
		elf_arch "$file"
		[[ $elf == "$host_arch" ]] || continue
		"$loader" --verify "$file" || continue
		real=$file.real
		mv "$file" "$real"
		# A compiler finds its own files by argv[0], and its assembler on the PATH.
		cat >"$file" <<-END
			#!/bin/sh
			PATH=${bin@Q}:\$PATH
			exec ${loader@Q} --library-path ${libraries@Q} --argv0 "\$0" ${real@Q} "\$@"
		END
		chmod 755 "$file"
	done
}

# make_root FEED PACKAGE...: make the current folder a root with these and all that they need
make_root() {
	local packages

	packages=$(apt_closure "$@")
	mapfile -t packages <<<"$packages"
	rm -rf usr
	merge_usr
	apt_unpack "$1" "$PWD" "${packages[@]}"
	rm -rf usr/share/{doc,info,locale,man}
	confine_links
	wrap_programs
}
