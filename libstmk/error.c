// SPDX-License-Identifier: MIT
#include <errno.h>
#include <limits.h>
#include <stmk.h>
#include <string.h>

static const char *const messages[] = {
	[0]		= "success",
	[E2BIG]		= "the transaction has too many reads or writes: split it up",
	[EACCES]	= "permission denied: join the group that owns /dev/stm (usually stm), "
			  "and check the region's owner and mode",
	[EAGAIN]	= "conflict with another transaction: run this one again",
	[EBADF]		= "the handle or local region is a parent process's, or its region is "
			  "closed: open another",
	[EBUSY]		= "the handle is in a transaction already: commit or abort that first",
	[EDQUOT]	= "this user is at the limit on regions or memory: remove a region, or "
			  "raise max_user_regions or max_user_bytes in "
			  "/sys/module/stmk/parameters",
	[EEXIST]	= "a region of that name exists: open it without STMK_O_EXCL, or remove "
			  "it",
	[EFBIG]		= "max_bytes is past the limit of 64 GiB: ask for less",
	[EINVAL]	= "a bad argument, or a call that is not allowed at this point: see its "
			  "manual page",
	[ELOOP]		= "bodies are nested deeper than STMK_DEPTH_MAX",
	[EMFILE]	= "the region has too many handles, or the process too many files: close "
			  "some",
	[EMSGSIZE]	= "the object is smaller than the size asked for, or that size is past 16 "
			  "MiB",
	[ENAMETOOLONG]	= "the name is longer than 255 bytes",
	[ENODEV]	= "there is no /dev/stm: run 'modprobe stmk' as root; if that says the "
			  "key was rejected, Secure Boot needs the module's key enrolled with "
			  "mokutil",
	[ENOENT]	= "there is no such region or key: check the name and the IPC namespace, "
			  "or create it",
	[ENOMEM]	= "out of memory: check the cgroup's limit",
	[ENOSPC]	= "the region is full: free objects, end the readers that 'stmkctl who' "
			  "lists, or restore a dump with a larger max_bytes",
	[EOPNOTSUPP]	= "local regions need the membarrier system call: allow it, or use the "
			  "module",
	[EPERM]		= "only the region's owner may do that",
	[EROFS]		= "a write in a read-only transaction or region: use a mode that may "
			  "write, and open without STMK_O_RDONLY",
	[ESTALE]	= "the object was freed, or never existed",
	[ETIMEDOUT]	= "the deadline passed",
	[EUCLEAN]	= "the object's contents are damaged, or are not of the kind expected",
	[EXDEV]		= "a transaction cannot span two regions: use the other one before or "
			  "after it",
};

const char *stmk_strerror(int err)
{
	unsigned int number = err < 0 ? -(unsigned int)err : (unsigned int)err;

	if (number < sizeof(messages) / sizeof(messages[0]) && messages[number])
		return messages[number];
	return (number <= INT_MAX ? strerrordesc_np(number) : NULL) ?: "unknown error";
}
