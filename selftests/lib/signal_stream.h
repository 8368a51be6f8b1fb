/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A stream of signals with a handler that does nothing. STMK_TEST_SIGNALS=1 puts
 * every process of every test under one, with SA_RESTART.
 */
#ifndef SIGNAL_STREAM_H
#define SIGNAL_STREAM_H

/* For this process and its children. @flags are sigaction()'s. */
void signal_stream_start(int flags);
/* For a test that a process is never woken. */
void signal_stream_ignore(void);
/* How many this process has had. */
unsigned long signal_stream_count(void);

#endif /* SIGNAL_STREAM_H */
