# SPDX-License-Identifier: MIT
# The checks of tools/layers, on the output of "nm --print-file-name".

function complain(text) {
	print text
	failed = 1
}

function layer_of(file,    i) {
	for (i = 1; i <= nr_layers; i++)
		if (file ~ "^(" layer[i] ")$")
			return i
	complain(file " is in no layer")
}

# Notes all the files that a call from "file" can lead to, as reached from "start".
function follow(start, file,    other) {
	for (other in level) {
		if ((file, other) in calls && !((start, other) in reaches)) {
			reaches[start, other]
			follow(start, other)
		}
	}
}

function check_call(file, symbol,    callee) {
	if (!(symbol in home) || (file ~ /^kmod\/engine\// && symbol in to_host))
		return
	callee = home[symbol]
	calls[file, callee]
	if (level[callee] > level[file])
		complain(file " calls up to " symbol " in " callee)
}

function check_cycle(file,    other, members, count) {
	for (other in level) {
		if ((file, other) in reaches && (other, file) in reaches) {
			members = members " " other
			count++
			in_cycle[other]
		}
	}
	if (count > 2)
		complain(count " files call each other in a cycle:" members)
}

BEGIN {
	nr_layers = split(layers, layer)
	split(host_calls, names)
	for (i in names)
		to_host[names[i]]
}

{
	file = $1
	sub(/(\.[cS])?\.o:.*/, "", file)
	if (!(file in level))
		level[file] = layer_of(file)
	if ($(NF - 1) ~ /^[Uvw]$/)
		uses[file, $NF]
	else
		home[$NF] = file
}

END {
	if (!NR)
		complain("there are no symbols to check")
	for (use in uses) {
		split(use, part, SUBSEP)
		check_call(part[1], part[2])
	}
	for (file in level)
		follow(file, file)
	for (file in level)
		if (!(file in in_cycle))
			check_cycle(file)
	exit failed
}
