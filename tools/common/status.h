/* SPDX-License-Identifier: MIT */
/* stmkctl's exit statuses. Scripts depend on their numbers. */
#ifndef COMMON_STATUS_H
#define COMMON_STATUS_H

enum exit_status {
	STATUS_OK,
	STATUS_NO,		/* the command worked, and the answer is no */
	STATUS_ERROR,		/* bad usage, bad input, or the command could not work */
	STATUS_UNDECIDED,
	STATUS_NO_MODULE,
	STATUS_DENIED,
	STATUS_FULL,
};

#endif
