# SPDX-License-Identifier: GPL-2.0
#
# Judge one suite's TAP or KTAP log, given how it ended in the variable "status".
# Print "PASSED FAILED", then a line for each failure. Only the innermost results
# count, and a skip is a failure: it would be green that means nothing.

function fail(why)
{
	reasons[++failed] = why
}

# Check the plans of the levels inside @depth, and forget them. True if there were any.
function close_levels(depth,	level, any)
{
	for (level = deepest; level > depth; level--) {
		if (level in plan && plan[level] != seen[level])
			fail("planned " plan[level] " tests, and ran " seen[level] + 0)
		any += seen[level]
		delete plan[level]
		delete seen[level]
	}
	deepest = depth
	return any
}

{
	match($0, /^ */)
	depth = RLENGTH
	line = substr($0, depth + 1)
}

line ~ /^1\.\.[0-9]+( |$)/ {
	if (depth in plan)
		fail("a second plan: " line)
	plan[depth] = substr(line, 4) + 0
	if (depth > deepest)
		deepest = depth
	if (!plan[depth])
		fail("an empty plan: " line)
}

line ~ /^(not )?ok( |$)/ {
	summary = close_levels(depth)
	seen[depth]++
	if (toupper(line) ~ /# *(SKIP|TODO|XFAIL|XPASS)/)
		fail(line)
	else if (line ~ /^not/ && !(summary && failed))
		fail(line)
	else if (!summary)
		passed++
}

line ~ /^Bail out!/ {
	fail(line)
}

# A child may be the one that reports, and nobody may look at its status.
/(ERROR|WARNING): [A-Za-z]+Sanitizer|: runtime error: / && !sanitizer++ {
	fail(line)
}

END {
	if (status == "time-out")
		fail("time-out")
	else if (status == "")
		fail("it never finished")
	else if (!(0 in plan))
		fail("no plan")
	else
		close_levels(-1)
	if (!failed && status != "0")
		fail("exit status " status)

	print passed + 0, failed + 0
	for (i = 1; i <= failed; i++)
		print reasons[i]
}
