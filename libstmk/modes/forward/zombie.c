// SPDX-License-Identifier: MIT
/*
 * Recovering from zombies. A zombie is a body that has read a forwarded value which will never
 * commit, and it may crash or loop because of that value.
 *
 * After a fault, or a stretch of CPU time, a signal handler waits for the transactions that
 * forwarded the values. If they commit, the body was sound and the fault is real. If they do not,
 * the handler jumps out of the body, which then runs again.
 */
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "core/caller.h"
#include "modes/forward/zombie.h"

#define TICK_NS		50000000
/* A zombie may have overflowed its own stack. */
#define SIGNAL_STACK_BYTES	(256 << 10)

/**
 * struct stmk_attempt - a forwarding body that is running
 * @escape:  where to jump if it turns out to be a zombie
 * @tx:      its handle
 * @timer:   ticks in CPU time, from when it took its first forwarded value
 * @ticking: @timer has been created
 * @forks:   stmk_forks when it began, since a child of fork() does not inherit @timer
 * @warned:  an earlier tick found it doomed
 */
struct stmk_attempt {
	sigjmp_buf escape;
	struct stmk_tx *tx;
	timer_t timer;
	bool ticking;
	unsigned long forks;
	bool warned;
};

static const int faults[] = { SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT };
static struct sigaction earlier[ARRAY_SIZE(faults)];
static pthread_mutex_t setup_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_key_t stack_key;
static bool catching;
static int tick_signal;

static __thread bool has_signal_stack;

static bool may_be_misled(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	return READ_ONCE(tx->forward.attempt) && READ_ONCE(tx->forward.took);
}

/*
 * Waits for the sources of the body that the signal interrupted. Returns that body if it is doomed,
 * or else NULL.
 */
static struct stmk_attempt *find_zombie(void)
{
	struct stmk_settle_args args = { .deadline = STMK_NO_DEADLINE };
	int saved = errno, err = 0;
	struct stmk_tx *tx = NULL;

	/* Most faults have nothing to do with us, and their stacks are best left alone. */
	if (!READ_ONCE(stmk_thread.busy) && stmk_handles_walk(may_be_misled, NULL))
		tx = stmk_caller_interrupted();
	if (tx && tx->region && READ_ONCE(tx->forward.attempt)) {
		args.slot = tx->slot.id;
		do {
			err = stmk_tx_call(tx, STMK_IOC_SETTLE, &args);
		} while (err == -EINTR);
	}
	errno = saved;
	/* If waits are cancelled we cannot know, and it is safer to run the body again. */
	return err == -EAGAIN || err == -ECANCELED ? tx->forward.attempt : NULL;
}

static void escape(struct stmk_attempt *zombie, const ucontext_t *interrupted)
{
	sigset_t mask = interrupted->uc_sigmask;
	size_t i;

	/* A tick may have interrupted the handler of a fault. */
	for (i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&mask, faults[i]);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	siglongjmp(zombie->escape, 1);
}

/* Handles the signal as the program would have without stmk_catch_zombies(). */
static void pass_on(const struct sigaction *action, int signo, siginfo_t *info, void *context)
{
	struct sigaction standard = { .sa_handler = SIG_DFL };
	bool fatal = action->sa_handler == SIG_DFL ||
		     (action->sa_handler == SIG_IGN && info->si_code > 0);

	if (fatal || action->sa_flags & SA_RESETHAND)
		sigaction(signo, &standard, NULL);
	/* A faulting instruction runs again, and leaves its own address in the core dump. */
	if (fatal && (info->si_code <= 0 || signo == SIGTRAP))
		raise(signo);
	if (fatal || action->sa_handler == SIG_IGN)
		return;
	pthread_sigmask(SIG_BLOCK, &action->sa_mask, NULL);
	if (action->sa_flags & SA_SIGINFO)
		action->sa_sigaction(signo, info, context);
	else
		action->sa_handler(signo);
}

static void on_fault(int signo, siginfo_t *info, void *context)
{
	bool own = info->si_code > 0 || (info->si_code == SI_TKILL && info->si_pid == getpid());
	struct stmk_attempt *zombie = own ? find_zombie() : NULL;
	size_t i = 0;

	if (zombie)
		escape(zombie, context);
	while (faults[i] != signo)
		i++;
	pass_on(&earlier[i], signo, info, context);
}

/*
 * The first tick that finds a zombie only makes its calls to the library fail. So when the second
 * jumps out, it cannot leave such a call half done.
 */
static void on_tick(int signo __attribute__((unused)), siginfo_t *info __attribute__((unused)),
		    void *context)
{
	struct stmk_attempt *zombie = find_zombie();

	if (!zombie)
		return;
	if (zombie->warned && zombie->tx->error == -EAGAIN)
		escape(zombie, context);
	zombie->warned = true;
	zombie->tx->error = -EAGAIN;
}

static void free_signal_stack(void *stack)
{
	stack_t none = { .ss_flags = SS_DISABLE }, now;

	if (!sigaltstack(NULL, &now) && now.ss_sp == stack)
		sigaltstack(&none, NULL);
	munmap(stack, SIGNAL_STACK_BYTES);
}

/* If this fails, every fault but a stack overflow can still be caught. */
static void get_signal_stack(void)
{
	stack_t stack;

	has_signal_stack = true;
	if (sigaltstack(NULL, &stack) || !(stack.ss_flags & SS_DISABLE))
		return;
	stack = (stack_t){ .ss_size = SIGNAL_STACK_BYTES };
	stack.ss_sp = mmap(NULL, stack.ss_size, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
	if (stack.ss_sp != MAP_FAILED &&
	    (sigaltstack(&stack, NULL) || pthread_setspecific(stack_key, stack.ss_sp)))
		free_signal_stack(stack.ss_sp);
}

void stmk_zombie_watch(struct stmk_tx *tx)
{
	struct stmk_attempt *running = tx->forward.attempt;
	struct itimerspec period = { { 0, TICK_NS }, { 0, TICK_NS } };
	struct sigevent event = {
		.sigev_notify = SIGEV_THREAD_ID,
		.sigev_signo = READ_ONCE(tick_signal),
	};

	if (!running || running->ticking)
		return;
	if (!has_signal_stack)
		get_signal_stack();
	if (!event.sigev_signo)
		return;
	event._sigev_un._tid = gettid();
	running->ticking = !timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &running->timer);
	if (running->ticking)
		timer_settime(running->timer, 0, &period, NULL);
}

static void stop_watching(struct stmk_attempt *attempt)
{
	WRITE_ONCE(attempt->tx->forward.attempt, NULL);
	if (attempt->ticking && attempt->forks == stmk_forks)
		timer_delete(attempt->timer);
}

static int run_or_escape(struct stmk_attempt *attempt, stmk_body *body, void *arg)
{
	if (!sigsetjmp(attempt->escape, 0)) {
		WRITE_ONCE(attempt->tx->forward.attempt, attempt);
		return body(attempt->tx, arg);
	}
	/* The jump skipped the clean-up of any nested bodies. Do what the abort will not. */
	attempt->tx->nest.alternatives = 0;
	attempt->tx->changes.frame = 0;
	attempt->tx->retry = false;
	attempt->tx->error = -EAGAIN;
	return -EAGAIN;
}

static int run_watched(struct stmk_tx *tx, stmk_body *body, void *arg)
{
	struct stmk_attempt attempt __attribute__((cleanup(stop_watching))) = {
		.tx = tx,
		.forks = stmk_forks,
	};

	return run_or_escape(&attempt, body, arg);
}

int stmk_zombie_run(struct stmk_tx *tx, stmk_body *body, void *arg,
		    struct stmk_tries *tries __attribute__((unused)))
{
	/* Pairs with the release once the handlers are in place. */
	return smp_load_acquire(&catching) ? run_watched(tx, body, arg) : body(tx, arg);
}

static int install(int timer_signal)
{
	struct sigaction action = { .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART };
	size_t i;

	for (i = 0; i < ARRAY_SIZE(faults); i++)
		if (timer_signal == faults[i])
			return -EINVAL;
	if (tick_signal && timer_signal && tick_signal != timer_signal)
		return -EBUSY;
	if (timer_signal) {
		action.sa_sigaction = on_tick;
		if (sigaction(timer_signal, &action, NULL))
			return -errno;
		WRITE_ONCE(tick_signal, timer_signal);
	}
	if (catching)
		return 0;
	if (pthread_key_create(&stack_key, free_signal_stack))
		return -ENOMEM;
	action.sa_sigaction = on_fault;
	for (i = 0; i < ARRAY_SIZE(faults); i++)
		sigaction(faults[i], &action, &earlier[i]);
	smp_store_release(&catching, true);	/* pairs with the acquire before a body */
	return 0;
}

int stmk_catch_zombies(int timer_signal)
{
	int err;

	pthread_mutex_lock(&setup_lock);
	err = install(timer_signal);
	pthread_mutex_unlock(&setup_lock);
	return err;
}
