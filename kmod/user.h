/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What users may take of the machine: regions, memory, and interrupts of every CPU. */
#ifndef STMK_USER_H
#define STMK_USER_H

#include <linux/notifier.h>
#include <linux/types.h>

struct stmk_user;

/* Called when root has set max_user_fences. */
extern struct blocking_notifier_head stmk_fences_changed;

struct stmk_user *stmk_user_get(void);
void stmk_user_put(struct stmk_user *user);
int stmk_user_add_region(struct stmk_user *user, unsigned long pages);
void stmk_user_remove_region(struct stmk_user *user, unsigned long pages);
int stmk_user_charge(struct stmk_user *user, unsigned long pages, bool grows);
void stmk_user_uncharge(struct stmk_user *user, unsigned long pages);
bool stmk_user_book_fence(struct stmk_user *user);
void stmk_user_init(void);
void stmk_user_exit(void);

#endif
