// SPDX-License-Identifier: GPL-2.0
/* The native model of the module: one real system call for each entry into the engine. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "../../libstmk/backends/local/local.h"
#include "bench.h"

/* Each thread opens its own file, as each process would, so that they share no reference count. */
static __thread int null_fd = -1;

/* This ioctl travels as far as the driver of /dev/null, which refuses it at once. */
static void null_ioctl(void)
{
	if (null_fd < 0) {
		null_fd = open("/dev/null", O_RDWR | O_CLOEXEC);
		if (null_fd < 0)
			die("/dev/null: %m");
	}
	ioctl(null_fd, STMK_IOC_COLLECT, NULL);
}

void model_select(const struct system *system)
{
	stmk_local_entry_hook = system->bare ? NULL : null_ioctl;
}

/* Call before a thread ends. */
void model_leave(void)
{
	if (null_fd >= 0)
		close(null_fd);
	null_fd = -1;
}

static void step(struct worker *worker)
{
	null_ioctl();
	count(worker, MAIN, 1);
}

const struct workload_ops null_ioctl_ops = { .step = step };
