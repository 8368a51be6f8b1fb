# SPDX-License-Identifier: MIT
# Prints NAME.SECTION:PAGE for each name that a man page lists besides its own.

/^\.SH/ {
	in_name = $2 == "NAME"
	next
}

in_name {
	page = section = FILENAME
	sub(/.*\//, "", page)
	sub(/.*\./, "", section)
	in_name = !sub(/\\-.*/, "")
	gsub(/,/, " ")
	for (i = 1; i <= NF; i++)
		if ($i "." section != page)
			print $i "." section ":" page
}
