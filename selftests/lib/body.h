/* SPDX-License-Identifier: GPL-2.0 */
#ifndef BODY_H
#define BODY_H

/*
 * Defines a stmk_body whose argument is a fixture. It has @tx and @self, and may use
 * the harness's EXPECT_*() if the fixture's set-up has filled in a field @metadata.
 */
#define BODY(fixture, name)							\
	static int name##_body(struct stmk_tx *, FIXTURE_DATA(fixture) *,	\
			       struct __test_metadata *);			\
	static int name(struct stmk_tx *tx, void *arg)				\
	{									\
		return name##_body(tx, arg, ((FIXTURE_DATA(fixture) *)arg)->metadata); \
	}									\
	static int name##_body(struct stmk_tx *tx __attribute__((unused)),	\
			       FIXTURE_DATA(fixture) * self __attribute__((unused)), \
			       struct __test_metadata *_metadata __attribute__((unused)))

#endif /* BODY_H */
