// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The tables, the transactions, and the mix of requests. */
#include <string.h>

#include "database.h"

#define ITEMS 100000
#define CUSTOMERS_PER_DISTRICT 3000
#define MIN_LINES 5
#define RECENT_ORDERS 20
#define MIN_STOCK 10
#define RESTOCK 91
#define SCARCE_BELOW 15
/* survey_order() returns two sums in one number. */
#define SCARCE_UNIT (1L << 32)

struct warehouse {
	uint64_t takings;
} OWN_LINE;

struct district {
	uint64_t takings;
	uint32_t turns, nr_orders, nr_delivered;
	uint32_t first_order; /* where its part of that table starts */
} OWN_LINE;

struct customer {
	int64_t balance;
	uint32_t payments;
	uint32_t last_order; /* its place in the table, plus 1 */
};

struct stock {
	uint32_t quantity, sold;
};

struct order {
	uint32_t customer, nr_lines;
	struct order_line {
		uint32_t item, amount;
		bool delivered;
	} lines[MAX_LINES];
} OWN_LINE;

struct database {
	uint32_t nr_warehouses, nr_orders;
	uint32_t *prices;
	struct warehouse *warehouses;
	struct district *districts;
	struct customer *customers;
	struct stock *stocks;
	struct order *orders;
};

static struct district *district_of(const struct transaction *txn)
{
	return &txn->database->districts[txn->request->district];
}

static uint32_t warehouse_of(const struct request *request)
{
	return request->district / DISTRICTS_PER_WAREHOUSE;
}

static struct customer *customer_of(const struct transaction *txn)
{
	return &txn->database->customers[txn->request->customer];
}

static struct district *take_turn(struct transaction *txn)
{
	struct district *district = district_of(txn);

	txn->turn = district->turns++;
	return district;
}

static void reply(long sum, void *arg)
{
	struct transaction *txn = arg;

	txn->result = sum;
}

static long begin_new_order(struct transaction *txn)
{
	struct district *district = take_turn(txn);
	uint32_t place = district->first_order + district->nr_orders++;

	customer_of(txn)->last_order = place + 1;
	txn->order = &txn->database->orders[place];
	txn->order->customer = txn->request->customer;
	txn->order->nr_lines = txn->request->nr_lines;
	return txn->order->nr_lines;
}

static long order_item(long i, void *arg)
{
	const struct transaction *txn = arg;
	const struct request_line *wanted = &txn->request->lines[i];
	struct stock *stock = &txn->database->stocks[wanted->warehouse * ITEMS + wanted->item];
	struct order_line *line = &txn->order->lines[i];

	if (stock->quantity < MIN_STOCK + (uint32_t)wanted->quantity)
		stock->quantity += RESTOCK;
	stock->quantity -= wanted->quantity;
	stock->sold += wanted->quantity;
	line->item = wanted->item;
	line->amount = wanted->quantity * txn->database->prices[wanted->item];
	return line->amount;
}

enum account {
	WAREHOUSE_ACCOUNT,
	DISTRICT_ACCOUNT,
	CUSTOMER_ACCOUNT,
	NR_ACCOUNTS,
};

static long begin_payment(struct transaction *txn)
{
	take_turn(txn);
	return NR_ACCOUNTS;
}

static long credit_account(long account, void *arg)
{
	const struct transaction *txn = arg;
	uint32_t amount = txn->request->amount;

	switch (account) {
	case WAREHOUSE_ACCOUNT:
		txn->database->warehouses[warehouse_of(txn->request)].takings += amount;
		return 0;
	case DISTRICT_ACCOUNT:
		district_of(txn)->takings += amount;
		return 0;
	default:
		customer_of(txn)->payments++;
		customer_of(txn)->balance -= amount;
		return customer_of(txn)->balance;
	}
}

static long begin_order_status(struct transaction *txn)
{
	uint32_t last_order = customer_of(txn)->last_order;

	take_turn(txn);
	if (!last_order)
		return 0;
	txn->order = &txn->database->orders[last_order - 1];
	return txn->order->nr_lines;
}

static long amount_outstanding(long i, void *arg)
{
	const struct transaction *txn = arg;

	return txn->order->lines[i].delivered ? 0 : txn->order->lines[i].amount;
}

static long begin_delivery(struct transaction *txn)
{
	struct district *district = take_turn(txn);

	if (district->nr_delivered == district->nr_orders)
		return 0;
	txn->order = &txn->database->orders[district->first_order + district->nr_delivered++];
	return txn->order->nr_lines;
}

static long deliver_line(long i, void *arg)
{
	const struct transaction *txn = arg;

	txn->order->lines[i].delivered = true;
	return txn->order->lines[i].amount;
}

static void bill_customer(long total, void *arg)
{
	struct transaction *txn = arg;

	if (txn->order)
		txn->database->customers[txn->order->customer].balance += total;
	txn->result = total;
}

static long begin_stock_level(struct transaction *txn)
{
	const struct district *district = take_turn(txn);
	uint32_t recent = min(district->nr_orders, RECENT_ORDERS);

	txn->order = &txn->database->orders[district->first_order + district->nr_orders - recent];
	return recent;
}

static long survey_order(long i, void *arg)
{
	const struct transaction *txn = arg;
	const struct stock *stocks = &txn->database->stocks[warehouse_of(txn->request) * ITEMS];
	const struct order *order = &txn->order[i];
	long sum = 0;

	for (const struct order_line *line = order->lines; line < order->lines + order->nr_lines;
	     line++)
		sum += line->item + (stocks[line->item].quantity < SCARCE_BELOW ? SCARCE_UNIT : 0);
	return sum;
}

static void reply_with_stock_level(long sum, void *arg)
{
	struct transaction *txn = arg;

	txn->result = sum % SCARCE_UNIT;
	txn->scarce_items = sum / SCARCE_UNIT;
}

static const struct procedure procedures[] = {
	{ 45, begin_new_order, order_item, reply },
	{ 43, begin_payment, credit_account, reply },
	{ 4, begin_order_status, amount_outstanding, reply },
	{ 4, begin_delivery, deliver_line, bill_customer },
	{ 4, begin_stock_level, survey_order, reply_with_stock_level },
};

static const struct procedure *random_procedure(void)
{
	const struct procedure *procedure = procedures;

	for (uint32_t chance = random_below(100); chance >= procedure->percent; procedure++)
		chance -= procedure->percent;
	return procedure;
}

/* Numbers with many of their low bits set are the popular ones. */
static uint32_t skewed_below(uint32_t limit, uint32_t low_bits)
{
	uint32_t bias = random_below(1U << low_bits);

	return (bias | random_below(limit)) % limit;
}

static void randomize(struct request *request, uint32_t nr_warehouses)
{
	request->procedure = random_procedure();
	request->district = random_below(nr_warehouses * DISTRICTS_PER_WAREHOUSE);
	request->customer = request->district * CUSTOMERS_PER_DISTRICT +
			    skewed_below(CUSTOMERS_PER_DISTRICT, 10);
	request->amount = 100 + random_below(500000);
	request->nr_lines = MIN_LINES + random_below(MAX_LINES - MIN_LINES + 1);
	for (uint32_t i = 0; i < request->nr_lines; i++) {
		struct request_line *line = &request->lines[i];

		line->item = skewed_below(ITEMS, 13);
		line->quantity = 1 + random_below(10);
		line->warehouse = random_below(100) ? warehouse_of(request) :
						      random_below(nr_warehouses);
	}
}

struct request *random_requests(uint32_t count, uint32_t nr_warehouses)
{
	struct request *requests = new_array(struct request, count);

	for (uint32_t i = 0; i < count; i++)
		randomize(&requests[i], nr_warehouses);
	return requests;
}

static void make_room_for_orders(struct database *db, const struct request *requests,
				 uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		db->districts[requests[i].district].nr_orders += requests[i].procedure->begin ==
								 begin_new_order;
	for (uint32_t i = 0; i < db->nr_warehouses * DISTRICTS_PER_WAREHOUSE; i++) {
		db->districts[i].first_order = db->nr_orders;
		db->nr_orders += db->districts[i].nr_orders;
		db->districts[i].nr_orders = 0;
	}
	db->orders = new_array(struct order, db->nr_orders);
}

struct database *new_database(uint32_t nr_warehouses, const struct request *requests,
			      uint32_t count)
{
	uint32_t nr_districts = nr_warehouses * DISTRICTS_PER_WAREHOUSE;
	struct database *db = new_array(struct database, 1);

	db->nr_warehouses = nr_warehouses;
	db->prices = new_array(uint32_t, ITEMS);
	db->warehouses = new_array(struct warehouse, nr_warehouses);
	db->districts = new_array(struct district, nr_districts);
	db->customers = new_array(struct customer, nr_districts * CUSTOMERS_PER_DISTRICT);
	db->stocks = new_array(struct stock, nr_warehouses * ITEMS);
	for (uint32_t i = 0; i < ITEMS; i++)
		db->prices[i] = 100 + scramble(i) % 9901;
	for (uint32_t i = 0; i < nr_warehouses * ITEMS; i++)
		db->stocks[i].quantity = MIN_STOCK + scramble(i) % RESTOCK;
	make_room_for_orders(db, requests, count);
	return db;
}

/* Rows start as zeroes and are written a field at a time, so their padding is equal too. */
static bool differ(const void *a, const void *b, size_t count, size_t size)
{
	return memcmp(a, b, count * size) != 0;
}

const char *compare_databases(const struct database *a, const struct database *b)
{
	size_t nr_districts = a->nr_warehouses * DISTRICTS_PER_WAREHOUSE;

	if (differ(a->warehouses, b->warehouses, a->nr_warehouses, sizeof(struct warehouse)))
		return "warehouses";
	if (differ(a->districts, b->districts, nr_districts, sizeof(struct district)))
		return "districts";
	if (differ(a->customers, b->customers, nr_districts * CUSTOMERS_PER_DISTRICT,
		   sizeof(struct customer)))
		return "customers";
	if (differ(a->stocks, b->stocks, a->nr_warehouses * ITEMS, sizeof(struct stock)))
		return "stocks";
	return differ(a->orders, b->orders, a->nr_orders, sizeof(struct order)) ? "orders" : NULL;
}
