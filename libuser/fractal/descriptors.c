// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Memory for tasks and domains. One worker may free what another allocates, so stocks are bounded. */
#include "fractal.h"

#define BATCH 32
#define MAX_SPARE (4 * BATCH)

static struct fractal_task *pop(struct fractal_task **stock)
{
	struct fractal_task *task = *stock;

	*stock = task->next;
	return task;
}

static void push(struct fractal_task **stock, struct fractal_task *task)
{
	task->next = *stock;
	core_store(stock, task);
}

static void restock(struct worker *worker)
{
	for (; scheduler.spare_tasks && worker->nr_spare_tasks < BATCH; worker->nr_spare_tasks++)
		push(&worker->spare_tasks, pop(&scheduler.spare_tasks));
}

static struct fractal_task *take(struct worker *worker)
{
	if (!worker->spare_tasks)
		return __libc_malloc(sizeof(struct fractal_task));
	worker->nr_spare_tasks--;
	return pop(&worker->spare_tasks);
}

struct fractal_task *task_alloc(struct worker *worker)
{
	if (!worker->spare_tasks && core_load(&scheduler.spare_tasks)) {
		spin_lock(&scheduler.lock);
		restock(worker);
		spin_unlock(&scheduler.lock);
	}
	return take(worker);
}

struct fractal_task *task_alloc_locked(struct worker *worker)
{
	if (!worker->spare_tasks)
		restock(worker);
	return take(worker);
}

void task_free(struct worker *worker, struct fractal_task *task)
{
	if (worker->nr_spare_tasks == MAX_SPARE) {
		for (; worker->nr_spare_tasks > MAX_SPARE - BATCH; worker->nr_spare_tasks--)
			push(&scheduler.spare_tasks, pop(&worker->spare_tasks));
	}
	push(&worker->spare_tasks, task);
	worker->nr_spare_tasks++;
}

void domain_free_later(struct worker *worker, struct domain *domain)
{
	domain->parent = worker->dead_domains;
	worker->dead_domains = domain;
}

void free_garbage(struct worker *worker)
{
	if (worker->committed_blocks.newest)
		blocks_settle(worker->thread, &worker->committed_blocks, true);
	if (worker->aborted_blocks.newest)
		blocks_settle(worker->thread, &worker->aborted_blocks, false);
	while (worker->dead_domains) {
		struct domain *domain = worker->dead_domains;

		worker->dead_domains = domain->parent;
		store_free(&domain->spilled);
		__libc_free(domain);
	}
}

void free_spare_tasks(struct fractal_task **spare)
{
	while (*spare)
		__libc_free(pop(spare));
}
