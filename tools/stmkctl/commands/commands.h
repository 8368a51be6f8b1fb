/* SPDX-License-Identifier: MIT */
/* To add a command, declare it here and list it in main.c. */
#ifndef STMKCTL_COMMANDS_H
#define STMKCTL_COMMANDS_H

#include "command.h"

extern const struct command ls_command;
extern const struct command create_command;
extern const struct command resize_command;
extern const struct command rm_command;
extern const struct command stat_command;
extern const struct command gc_command;
extern const struct command names_command;
extern const struct command get_command;
extern const struct command who_command;
extern const struct command top_command;
extern const struct command dump_command;
extern const struct command restore_command;
extern const struct command check_command;
extern const struct command graph_command;
extern const struct command replay_command;

#endif
