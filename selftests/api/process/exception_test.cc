// SPDX-License-Identifier: GPL-2.0
/* C++ callers, and exceptions through bodies and hooks. The harness is for C alone. */
#include <cerrno>
#include <cstdio>
#include <stdexcept>
#include <string>

#include <stmk.h>

extern "C" {
#include "counter.h"
#include "modes.h"
#include "test_region.h"
}

#pragma GCC diagnostic error "-Wclobbered"

namespace {

bool good;

#define EXPECT(condition) expect(condition, #condition, __LINE__)

void expect(bool met, const char *text, int line)
{
	if (!met)
		std::printf("# line %d: %s\n", line, text);
	good &= met;
}

template <typename Body> int call(stmk_tx *tx, void *body)
{
	return (*static_cast<Body *>(body))(tx);
}

template <typename Body> int nested(stmk_tx *tx, Body body)
{
	return stmk_nested(tx, call<Body>, &body);
}

template <typename Code> bool throws(Code code)
{
	try {
		code();
	} catch (const std::runtime_error &error) {
		return error.what() == std::string("thrown");
	}
	return false;
}

[[noreturn]] int fail()
{
	throw std::runtime_error("thrown");
}

void count(void *counter)
{
	++*static_cast<int *>(counter);
}

struct fixture {
	stmk_region *region;
	unsigned int mode;
	stmk_ref x;
	int committed = 0, undone = 0;

	fixture(unsigned int mode, unsigned int flags)
		: region(test_region_open_as(flags, nullptr)), mode(mode), x(counter_new(region, 0))
	{
	}

	~fixture()
	{
		stmk_close(region);
	}

	template <typename Body> int run(Body body)
	{
		return stmk_run(region, mode, call<Body>, &body);
	}

	/* Reads x, and adds 1 if the mode allows. */
	int touch(stmk_tx *tx)
	{
		stmk_on_commit(tx, count, &committed);
		stmk_on_abort(tx, count, &undone);
		counter_read(tx, x);
		return mode_writes(mode) ? counter_step(tx, x, 1) : 0;
	}

	/* So many touches have committed, nothing is held, and the next run does not nest. */
	void expect_usable(int touches)
	{
		EXPECT(counter_get(region, x) == touches * mode_writes(mode));
		counter_set(region, x, 0);
		EXPECT(test_region_settle(region).old_versions == 0);
		EXPECT(run([&](stmk_tx *tx) { return touch(tx); }) == 0);
		EXPECT(counter_get(region, x) == mode_writes(mode));
		EXPECT(committed == touches + 1);
	}
};

void through_a_body(fixture &f)
{
	for (int i = 1; i <= 3; i++) {
		EXPECT(throws([&] { f.run([&](stmk_tx *tx) { return f.touch(tx) ?: fail(); }); }));
		EXPECT(f.undone == i);
	}
	f.expect_usable(0);
}

void through_nested_bodies(fixture &f)
{
	EXPECT(throws([&] {
		f.run([&](stmk_tx *tx) {
			return f.touch(tx) ?: f.run([&](stmk_tx *) {
				return nested(tx, [&](stmk_tx *) { return f.touch(tx) ?: fail(); });
			});
		});
	}));
	EXPECT(f.undone == 2);
	f.expect_usable(0);
}

/* More often than the limit on depth, which must not count them. */
void caught_by_the_outer_body(fixture &f)
{
	EXPECT(f.run([&](stmk_tx *tx) {
		f.touch(tx);
		for (int i = 0; i <= STMK_DEPTH_MAX; i++)
			EXPECT(throws([&] { f.run([&](stmk_tx *) { return f.touch(tx) ?: fail(); }); }));
		return f.touch(tx);
	}) == 0);
	EXPECT(f.undone == STMK_DEPTH_MAX + 1);
	f.expect_usable(2);
}

void through_an_alternative(fixture &f)
{
	stmk_body *thrower = [](stmk_tx *, void *) { return fail(); };

	EXPECT(f.run([&](stmk_tx *tx) {
		EXPECT(throws([&] { stmk_or_else(tx, thrower, thrower, nullptr); }));
		/* No second alternative is left to read something. */
		EXPECT(stmk_retry(tx) == -EINVAL);
		return 0;
	}) == -EINVAL);
	f.expect_usable(0);
}

void from_a_commit_hook(fixture &f)
{
	EXPECT(throws([&] {
		f.run([&](stmk_tx *tx) {
			return f.touch(tx) ?: stmk_on_commit(tx, [](void *) { fail(); }, nullptr);
		});
	}));
	EXPECT(f.undone == 0);
	f.expect_usable(1);
}

void from_an_abort_hook(fixture &f)
{
	auto refuse = [&](stmk_tx *tx) {
		return stmk_on_abort(tx, [](void *) { fail(); }, nullptr) ?: f.touch(tx) ?: 1;
	};
	stmk_tx *tx = test_tx_open(f.region);

	EXPECT(throws([&] { f.run(refuse); }));
	EXPECT(throws([&] { f.run([&](stmk_tx *) { return f.run(refuse); }); }));
	EXPECT(stmk_begin(tx, mode_for_handle(f.mode)) == 0);
	EXPECT(throws([&] { nested(tx, refuse); }));
	EXPECT(stmk_commit(tx) == 0);
	stmk_tx_close(tx);
	EXPECT(f.undone == 3);
	f.expect_usable(0);
}

void on_a_handle(fixture &f)
{
	stmk_tx *tx = test_tx_open(f.region);

	EXPECT(stmk_begin(tx, mode_for_handle(f.mode)) == 0);
	f.touch(tx);
	EXPECT(throws([&] { nested(tx, [&](stmk_tx *) { return f.touch(tx) ?: fail(); }); }));
	EXPECT(stmk_commit(tx) == 0);
	stmk_tx_close(tx);
	f.expect_usable(1);
}

#define CASE(name) { #name, name }

const struct {
	const char *name;
	void (*run)(fixture &f);
} cases[] = {
	CASE(through_a_body),	      CASE(through_nested_bodies), CASE(caught_by_the_outer_body),
	CASE(through_an_alternative), CASE(from_a_commit_hook),	   CASE(from_an_abort_hook),
	CASE(on_a_handle),
};

} // namespace

int main()
{
	const unsigned int modes[] = { MODES_ALL }, paths[] = { 0, STMK_O_PLAIN };
	int number = 0, failed = 0;

	std::setvbuf(stdout, nullptr, _IOLBF, 0);
	std::printf("TAP version 13\n1..%zu\n", std::size(cases) * std::size(modes) * std::size(paths));
	for (const auto &test : cases) {
		for (unsigned int mode : modes) {
			for (unsigned int flags : paths) {
				fixture f(mode, flags);

				good = true;
				test.run(f);
				failed += !good;
				std::printf("%s %d %s.mode_%u%s\n", good ? "ok" : "not ok", ++number,
					    test.name, mode, flags ? ".plain" : "");
			}
		}
	}
	return failed != 0;
}
