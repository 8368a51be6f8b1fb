// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stddef.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "refuse.h"
#include "test_region.h"

#ifdef SYS_mmap2
#define MMAP	SYS_mmap2
#else
#define MMAP	SYS_mmap
#endif

/* A system call's argument has 64 bits, and a filter loads 32 at a time. */
#define LOAD_AT(offset)	BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset)
#define LOAD(field)	LOAD_AT(offsetof(struct seccomp_data, field))
#define LOAD_HIGH(field) LOAD_AT(offsetof(struct seccomp_data, field) + sizeof(uint32_t))

static void refuse(int nr, uint32_t flags, uint32_t bytes, int error)
{
	struct sock_filter steps[] = {
		LOAD(nr),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, nr, 0, 8),
		LOAD_HIGH(args[1]),
		BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, 0, 2, 0),
		LOAD(args[1]),
		BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, bytes, 0, 4),
		LOAD(args[3]),
		BPF_STMT(BPF_ALU | BPF_AND | BPF_K, flags),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, flags, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog program = { sizeof(steps) / sizeof(steps[0]), steps };

	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
	    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
		test_must(-errno, "seccomp");
}

void refuse_call(int nr, int error)
{
	refuse(nr, 0, 0, error);
}

void refuse_mmap(uint32_t flags, uint32_t bytes, int error)
{
	refuse(MMAP, flags, bytes, error);
}
