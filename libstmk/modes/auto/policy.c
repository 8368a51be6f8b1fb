// SPDX-License-Identifier: MIT
/*
 * STMK_AUTO, which chooses a mode for each body from how it has behaved.
 *
 * A body starts in STMK_RESTART, which costs least if it is short or conflicts are rare. If it is
 * long and often loses (fails by a conflict), it gets a remedy: reordering, rollback or forwarding.
 * It keeps the remedy for a term of TERM_RUNS runs, and for another if that helped. A body that has
 * long written nothing runs as a snapshot. In any of these modes, a transaction that keeps losing
 * takes priority.
 *
 * Every attempt yields: in a full region the kernel revokes it rather than refuse a commit.
 */
#include "modes/auto/policy.h"
#include "modes/modes.h"
#include "util/clock.h"

#define LOSSES_FOR_PRIORITY	8
#define FIRST_LEASE_NS		(STMK_LEASE_MAX_NS >> 9)
#define BACK_OFF_NS		128
#define AWAIT_COMMIT_NS		500000
/*
 * A body is guessed to be a reader after this many runs without a write. Each wrong guess doubles
 * the number.
 */
#define QUIET_RUNS		64
#define TERM_RUNS		256
/* Every remedy costs something, so it needs a conflict in this many runs at least. */
#define RUNS_PER_CONFLICT	4
/* It also needs this many losses, so that a few unlucky first runs decide nothing. */
#define EVIDENCE_LOSSES		16
/* A remedy may lose in every other run, and this many times more, before it is dropped. */
#define GRACE_LOSSES		8
/* After this many runs, a remedy that was useless may be tried again. */
#define FORGET_RUNS		(32 * TERM_RUNS)
/* A body is long if it takes LONG_NS. Until it has been timed, LONG_READS reads count instead. */
#define LONG_READS		64
#define LONG_NS			10000
/*
 * The work that a body must do for each read, if it is to be worth an ioctl for each read
 * (forwarding), or a checkpoint (rollback).
 */
#define FORWARD_READ_NS		4000
#define ROLLBACK_READ_NS	200
#define ROLLBACK_READS		8
/*
 * With this much work for each read, the ioctls cost so little that a body can forward merely in
 * the hope that its rivals will too.
 */
#define PATIENT_READ_NS		16000

STMK_SAME(STMK_RESTART, STMK_TX_RESTART);
STMK_SAME(STMK_REORDER, STMK_TX_REORDER);
STMK_SAME(STMK_ROLLBACK, STMK_TX_ROLLBACK);
STMK_SAME(STMK_FORWARD, STMK_TX_FORWARD);
STMK_SAME(STMK_READ_ONLY, STMK_TX_READ_ONLY);
STMK_SAME(STMK_SNAPSHOT, STMK_TX_SNAPSHOT);

/*
 * Pauses for a random time, so that rivals which lost together do not collide again. The clock's
 * low bits are random enough.
 */
static void back_off(unsigned int losses)
{
	uint64_t now = stmk_now();
	uint64_t until = now + (now * 0x9e3779b97f4a7c15ULL >> 32) % (BACK_OFF_NS << losses);

	while (stmk_now() < until)
		cpu_relax();
}

static bool is_allowed(const struct stmk_tries *tries, unsigned int mode)
{
	return mode == STMK_ROLLBACK ? tries->mode & STMK_MAY_ROLLBACK :
	       mode == STMK_FORWARD ? tries->mode & STMK_MAY_FORWARD : true;
}

static bool may_help(const struct stmk_tries *tries, unsigned int mode)
{
	return is_allowed(tries, mode) && !(tries->habit->useless >> mode & 1);
}

/* Picks a remedy for a body that has just lost in STMK_RESTART. Returns 0 for none. */
static unsigned int pick_remedy(const struct stmk_tries *tries, uint32_t nr_reads, bool wrote)
{
	const struct stmk_habit *habit = tries->habit;
	uint32_t ns = habit->ns, ns_per_read = ns / (nr_reads ?: 1);
	bool patient = wrote && ns_per_read >= PATIENT_READ_NS;

	if ((ns ? ns < LONG_NS : nr_reads < LONG_READS) || habit->restarts < EVIDENCE_LOSSES)
		return 0;
	/*
	 * The body seldom loses. But a transaction that restarts always beats one that forwards, so
	 * its rivals may be losing to it often. If forwarding is cheap, join them.
	 */
	if (habit->restarts * RUNS_PER_CONFLICT < habit->recent)
		return patient && may_help(tries, STMK_FORWARD) ? STMK_FORWARD : 0;
	if (wrote && ns_per_read >= FORWARD_READ_NS && may_help(tries, STMK_FORWARD))
		return STMK_FORWARD;
	/* When reordering works it repeats no work, and when it does not we soon find out. */
	if (may_help(tries, STMK_REORDER))
		return STMK_REORDER;
	if (nr_reads >= ROLLBACK_READS && ns_per_read >= ROLLBACK_READ_NS &&
	    may_help(tries, STMK_ROLLBACK))
		return STMK_ROLLBACK;
	/* Forwarding helps only once the rivals do it too, and each of them decides alone. */
	if (patient && !habit->met && is_allowed(tries, STMK_FORWARD))
		return STMK_FORWARD;
	return 0;
}

static void start_term(struct stmk_habit *habit, unsigned int mode)
{
	habit->mode = mode;
	habit->term = TERM_RUNS;
	habit->losses = 0;
	habit->helps = 0;
}

static void judge_remedy(struct stmk_habit *habit)
{
	if (habit->losses > GRACE_LOSSES + (TERM_RUNS - habit->term) / 2 + habit->helps) {
		habit->useless |= 1 << habit->mode;
		habit->mode = 0;
	} else if (!habit->term) {
		start_term(habit, habit->helps * RUNS_PER_CONFLICT >= TERM_RUNS ? habit->mode : 0);
	}
}

static bool took_value(const struct stmk_tx *tx)
{
	return tx->mode == STMK_TX_FORWARD && tx->forward.took;
}

static void learn_loss(const struct stmk_tx *tx, const struct stmk_tries *tries)
{
	struct stmk_habit *habit = tries->habit;

	if (!habit->mode) {
		habit->restarts += habit->restarts < TERM_RUNS;
		/*
		 * With STMK_MAY_* flags, the best remedy depends on how long the body takes. So
		 * wait until an attempt has been timed.
		 */
		if (habit->ns || STMK_MODE(tries->mode) == tries->mode)
			start_term(habit, pick_remedy(tries, stmk_tx_nr_reads(tx), tx->wrote));
	} else if (tx->mode == habit->mode) {
		habit->met |= took_value(tx);
		habit->losses++;
		judge_remedy(habit);
	}
}

static void forget(struct stmk_habit *habit)
{
	if (!(habit->runs % FORGET_RUNS)) {
		habit->useless = 0;
		habit->met = false;
	}
	/* Forwarding fails while no rival forwards, so try it again: one may have started. */
	if (!habit->met)
		habit->useless &= ~(1 << STMK_FORWARD);
}

static void learn_success(const struct stmk_tx *tx, struct stmk_habit *habit)
{
	habit->quiet = tx->wrote || tx->retry ? 0 : habit->quiet + 1;
	if (unlikely(!(++habit->runs % TERM_RUNS)))
		forget(habit);
	if (unlikely(habit->quiet >> habit->wrong >= QUIET_RUNS) && habit->body) {
		habit->mode = STMK_SNAPSHOT;
	} else if (habit->mode == STMK_SNAPSHOT) {
		habit->mode = 0;
	} else if (unlikely(habit->mode)) {
		habit->helps += took_value(tx);
		habit->term--;
		judge_remedy(habit);
	} else if (++habit->recent == TERM_RUNS) {
		habit->recent /= 2;
		habit->restarts /= 2;
	}
}

static inline int begin_in(struct stmk_tx *tx, unsigned int mode, stmk_body *body,
			   const struct stmk_tries *tries)
{
	if (unlikely(stmk_modes[mode].begin))
		return stmk_modes[mode].begin(tx, body && tries->losses);
	return stmk_tx_begin(tx, tries->habit ? mode | STMK_YIELDS : mode);
}

/*
 * Taking priority now would make a rival that is half-way through a long body lose all that work.
 * Just after a commit the rivals have to start again anyway, so wait briefly for one.
 */
static void await_commit(const struct stmk_tx *tx, uint64_t body_ns)
{
	uint64_t until = stmk_now() + caa_min(4 * body_ns, (uint64_t)AWAIT_COMMIT_NS);

	if (stmk_view_works(&tx->view) && body_ns >= LONG_NS)
		stmk_view_await_commit(&tx->view, caa_min(until, (uint64_t)tx->deadline));
}

static int begin_with_priority(struct stmk_tx *tx, struct stmk_tries *tries)
{
	int err;

	if (!tries->lease_ns)
		await_commit(tx, tries->habit->ns);
	tries->sure |= stmk_now() < tries->expires;
	tries->lease_ns = caa_min(2 * tries->lease_ns ?: FIRST_LEASE_NS, STMK_LEASE_MAX_NS);
	err = stmk_tx_begin_first(tx, tries->age, tries->lease_ns, tries->sure);
	tries->expires = stmk_now() + tries->lease_ns;
	return err;
}

static __attribute__((noinline)) int begin_again(struct stmk_tx *tx, unsigned int mode,
						 stmk_body *body, struct stmk_tries *tries)
{
	if (tries->losses >= LOSSES_FOR_PRIORITY)
		return begin_with_priority(tx, tries);
	back_off(tries->losses);
	if (mode == STMK_RESTART)
		tries->timed = stmk_now();
	return begin_in(tx, mode, body, tries);
}

static int begin_yielding_snapshot(struct stmk_tx *tx, const struct stmk_tries *tries)
{
	return stmk_tx_begin_snapshot(tx, STMK_YIELDS |
					  STMK_YIELDED_TIMES(caa_min(tries->yielded, 15U)));
}

/* @body is NULL for a caller's own loop. */
STMK_HOT int stmk_policy_begin(struct stmk_tx *tx, unsigned int mode, stmk_body *body,
			       struct stmk_tries *tries)
{
	struct stmk_habit *habit = &tx->policy.habits[(uintptr_t)body / 16 % STMK_HABITS];
	int err;

	if (STMK_MODE(mode) != STMK_AUTO || !tx->region->writable) {
		tries->habit = NULL;
		if (STMK_MODE(mode) == STMK_AUTO)
			return begin_yielding_snapshot(tx, tries);
		return begin_in(tx, STMK_MODE(mode), body, tries);
	}
	if (unlikely(habit->body != body))
		*habit = (struct stmk_habit){ .body = body };
	tries->habit = habit;
	tries->mode = mode;
	/* A wrong guess costs an attempt, for which a deadline may leave no time. */
	if (habit->mode == STMK_SNAPSHOT && tx->deadline == STMK_NO_DEADLINE) {
		err = begin_yielding_snapshot(tx, tries);
		tx->guessed = true;
		return err;
	}
	mode = habit->mode == STMK_SNAPSHOT || !is_allowed(tries, habit->mode) ? 0 : habit->mode;
	if (unlikely(tries->losses))
		return begin_again(tx, mode ?: STMK_RESTART, body, tries);
	return begin_in(tx, mode ?: STMK_RESTART, body, tries);
}

STMK_HOT void stmk_policy_ended(const struct stmk_tx *tx, struct stmk_tries *tries, bool lost)
{
	struct stmk_habit *habit = tries->habit;

	if (unlikely(lost) && tx->revoked) {
		tries->yielded++;
		return;
	}
	if (habit && tx->guessed) {
		if (unlikely(lost)) {
			habit->mode = 0;
			habit->quiet = 0;
			habit->wrong += habit->wrong < 16;
		}
		return;
	}
	/* An attempt that lost may have stopped early, so its time is only a lower bound. */
	if (unlikely(tries->timed) && habit)
		habit->ns = caa_min(caa_max(stmk_now() - tries->timed, lost ? habit->ns / 2 : 1),
				    (uint64_t)UINT32_MAX);
	tries->timed = 0;
	if (habit && lost)
		learn_loss(tx, tries);
	else if (habit)
		learn_success(tx, habit);
	if (likely(!lost))
		*tries = (struct stmk_tries){};
	else if (!tries->losses++)
		tries->age = tx->began;
}
