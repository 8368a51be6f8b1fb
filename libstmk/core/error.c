// SPDX-License-Identifier: MIT
#include <errno.h>
#include <limits.h>
#include <stmk.h>
#include <string.h>

/*
 * Several calls give each number, and stmk_run() passes on any that a body returns, perhaps
 * from a file or a socket. So each text starts with what is true for all of them. The advice
 * after the semicolon names the case that it is for.
 */
static const char *const messages[] = {
	[0]		= "success",
	[E2BIG]		= "too large; if it is a key or a value, shorten it; if a transaction has "
			  "too many reads or writes, split it up; if stmk_open() was given options "
			  "that it does not know, leave them zero",
	[EACCES]	= "permission denied; if opening a region, join the group that owns "
			  "/dev/stm (usually stm), and check the region's owner and mode; if "
			  "under a security policy, let it map shared memory",
	[EAGAIN]	= "try again; if a transaction met a conflict or called stmk_retry(), run "
			  "it again",
	[EBADF]		= "a handle, region or descriptor is not open in this process; if it was "
			  "closed, or is a parent process's, open another",
	[EBUSY]		= "already in use; if it is a handle, end its transaction first; if "
			  "stmk_catch_zombies() has a timer signal, pass the same one; if "
			  "shrinking a region, free objects first, or ask for more",
	[ECANCELED]	= "cancelled; if by stmk_set_waits() or stmk_tx_set_waits(), nothing was "
			  "written, and STMK_WAITS_NORMAL allows sleeping again",
	[EDEADLK]	= "refused as unsafe; if stmk_run() could not tell whether a body had "
			  "called it, use stmk_tx_run() or stmk_nested(); if a lock was refused, "
			  "it would deadlock",
	[EDQUOT]	= "a quota is used up; if it is one on regions or their memory, free "
			  "some, or raise max_user_regions, max_user_bytes or max_total_bytes in "
			  "/sys/module/stmk/parameters",
	[EEXIST]	= "that key or name exists already; if inserting a key, use put to replace "
			  "its value; if creating something by name, choose another or open it",
	[EFBIG]		= "past the largest size; if it is a region's max_bytes, ask for 64 GiB or "
			  "less; if it is a file, such as a recording, check 'ulimit -f'",
	[EINTR]		= "interrupted by a signal; if a transaction was asleep, nothing was "
			  "written, and it can be run again",
	[EINVAL]	= "a bad argument, or a call that is not allowed at this point; if unsure "
			  "which, see the call's manual page",
	[ELOOP]		= "too many levels; if they are nested bodies, the limit is STMK_DEPTH_MAX",
	[EMFILE]	= "too many handles or files are open; if a region or this process is at "
			  "its limit, close some",
	[EMSGSIZE]	= "a size does not fit; if it is an object's, the object is smaller than "
			  "the size or offset asked for, or would be past 16 MiB",
	[ENAMETOOLONG]	= "a name is too long; if it is a region's or an object's, the limit is "
			  "255 bytes",
	[ENOBUFS]	= "a queue or a buffer is full; if pushing an item, pop one first, or wait "
			  "with stmk_queue_push()",
	[ENODEV]	= "no such device; if it is /dev/stm, run 'modprobe stmk' as root; if that "
			  "says the key was rejected, Secure Boot needs the module's key enrolled "
			  "with mokutil",
	[ENOENT]	= "no such key, item or name; if a queue or a scan gave this, it has no "
			  "more; if opening or unlinking by name, check the name and the IPC "
			  "namespace",
	[ENOMEM]	= "out of memory or address space; if the machine has memory free, check "
			  "the cgroup's limit, 'ulimit -v', vm.max_map_count and, after "
			  "mlockall(), the limit on locked memory ('ulimit -l')",
	[ENOSPC]	= "no space left; if a region is full, 'stmkctl stat' tells whether of "
			  "data (free objects, or resize it to a larger max_bytes) or of what a "
			  "process holds (end the one that 'stmkctl who' lists first); if a file "
			  "was being written, check the disk",
	[EOPNOTSUPP]	= "not supported here; if setting waits or resizing, load a newer module",
	[EPERM]		= "not permitted, or a body returned -1; if unlinking or resizing a "
			  "region, do so as the user that it belongs to; if in a sandbox, allow "
			  "/dev/stm and the system calls in stmk(7)",
	[EPROTONOSUPPORT] = "a format or protocol is not supported; if it is a container's, use "
			  "the version of libstmk that made it",
	[EROFS]		= "a write to something read-only; if in a transaction, use a mode that "
			  "may write, and open without STMK_O_RDONLY",
	[ESTALE]	= "a reference is stale; if it is to an object or a container, that was "
			  "freed or destroyed, or never existed",
	[ETIMEDOUT]	= "the time ran out; if it was a transaction's deadline, nothing was "
			  "written",
	[EUCLEAN]	= "data is damaged, or not of the kind expected; if using a container, "
			  "check that the ref is a container's",
	[EXDEV]		= "an operation cannot span two regions or file systems; if a body needs "
			  "another region, use it before or after the transaction",
};

const char *stmk_strerror(int err)
{
	const char *message = NULL;

	if (err <= 0 && err > -(int)(sizeof(messages) / sizeof(messages[0])))
		message = messages[-err];
	if (!message && err < 0 && err != INT_MIN)
		message = strerrordesc_np(-err);
	return message ?: "a result of the program's own, which a body or a visitor returned";
}
