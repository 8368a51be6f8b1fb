// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "signal_stream.h"
#include "test_region.h"

/* SIGURG is ignored by default, so one that is still pending at an exec() does no harm. */
#define STREAM_SIGNAL	SIGURG
#define GAP_NS		2000000

static unsigned long count;

static void handle(int signal __attribute__((unused)))
{
	__atomic_add_fetch(&count, 1, __ATOMIC_RELAXED);
}

static void start_timer(void)
{
	struct sigevent event = { .sigev_notify = SIGEV_SIGNAL, .sigev_signo = STREAM_SIGNAL };
	struct itimerspec every = { { 0, GAP_NS }, { 0, GAP_NS } };
	timer_t timer;

	count = 0;
	if (timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &every, NULL))
		test_must(-errno, "a timer for signals");
}

void signal_stream_start(int flags)
{
	struct sigaction action = { .sa_handler = handle, .sa_flags = flags };
	static bool started;

	sigaction(STREAM_SIGNAL, &action, NULL);
	if (started)
		return;
	started = true;
	pthread_atfork(NULL, NULL, start_timer);
	start_timer();
}

void signal_stream_ignore(void)
{
	signal(STREAM_SIGNAL, SIG_IGN);
}

unsigned long signal_stream_count(void)
{
	return __atomic_load_n(&count, __ATOMIC_RELAXED);
}

__attribute__((constructor)) static void start_if_asked(void)
{
	const char *asked = getenv("STMK_TEST_SIGNALS");

	if (asked && atoi(asked))
		signal_stream_start(SA_RESTART);
}
