/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The steps of run_child(), for a command that does its own waiting. */
#ifndef HTMEMU_CHILD_H
#define HTMEMU_CHILD_H

#include <signal.h>
#include <stdbool.h>

/* Blocks SIGCHLD and the signals that would end the command, and names them in @held. Call once. */
void hold_signals(sigset_t *held);
/* The child calls @prepare, unless that is NULL, and gets back the signals that were held. */
pid_t start_child(char **argv, void (*prepare)(void *arg), void *arg, bool *started);
/* Turns a status from waitpid() into a shell's. */
int shell_status(int status);

#endif
