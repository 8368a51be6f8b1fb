/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A stream of signals with a handler that does nothing. STMK_TEST_SIGNALS=1 puts
 * every process of every test under one, with SA_RESTART.
 */
#ifndef SIGNAL_STREAM_H
#define SIGNAL_STREAM_H

/* Starts the stream in this process and its future children. @flags go to sigaction(). */
void signal_stream_start(int flags);
/* Ignores the stream, for a test which checks that a sleeping process is never woken. */
void signal_stream_ignore(void);
/* Returns how many of the signals this process has handled. */
unsigned long signal_stream_count(void);

#endif /* SIGNAL_STREAM_H */
