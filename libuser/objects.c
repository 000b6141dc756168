// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include <dlfcn.h>
#include <string.h>

#include "objects.h"
#include "rtm/rtm.h"

struct survey {
	struct needs *needs;
	bool look_for_rtm;
	unsigned int index;
};

/* The first three have RTM code, which they leave unused unless they are told otherwise. */
static const char *const ours[] = {
	"libc.so",     "libpthread.so", "libitm.so",	"ld-linux",	  "linux-vdso",
	"libm.so",     "libgcc_s.so",	"libstdc++.so", "libjemalloc.so", "liburcu",
	"libZydis.so", "libZycore.so",	"libhtmemu.so",
};

static unsigned int nr_examined;
static unsigned long long nr_unloaded;

static bool is_named(const char *path, const char *prefix)
{
	return !strncmp(basename(path), prefix, strlen(prefix));
}

static bool is_ours(const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(ours); i++) {
		if (is_named(path, ours[i]))
			return true;
	}
	return false;
}

bool object_is_ours(uintptr_t address)
{
	struct dl_find_object found;

	return !_dl_find_object((void *)address, &found) && is_ours(found.dlfo_link_map->l_name);
}

static bool depends_on(const struct dl_phdr_info *object, const char *prefix)
{
	const char *names = (const char *)dynamic_entry(object, DT_STRTAB);

	for (const ElfW(Dyn) *entry = dynamic_section(object); entry && entry->d_tag != DT_NULL;
	     entry++) {
		if (entry->d_tag == DT_NEEDED && is_named(names + entry->d_un.d_val, prefix))
			return true;
	}
	return false;
}

static struct range image_of(const struct dl_phdr_info *object)
{
	struct range image = { object->dlpi_addr, 0 };

	for (unsigned int i = 0; i < object->dlpi_phnum; i++) {
		if (object->dlpi_phdr[i].p_type == PT_LOAD)
			image.size = object->dlpi_phdr[i].p_vaddr + object->dlpi_phdr[i].p_memsz;
	}
	return image;
}

/* New objects come last, unless some have gone meanwhile. */
static int examine(struct dl_phdr_info *object, size_t size UNUSED, void *arg)
{
	struct survey *survey = arg;
	struct needs *needs = survey->needs;

	if (object->dlpi_subs != nr_unloaded)
		nr_examined = 0;
	nr_unloaded = object->dlpi_subs;
	if (survey->index++ < nr_examined)
		return 0;
	nr_examined = survey->index;

	if (is_named(object->dlpi_name, "libc.so"))
		libc_image = image_of(object);
	if (is_ours(object->dlpi_name))
		return 0;
	needs->linked |= depends_on(object, "libhtmemu.so");
	needs->gcc_tm |= depends_on(object, "libitm.so");
	needs->asan |= depends_on(object, "libasan.so");
	if (survey->look_for_rtm && !needs->rtm)
		needs->rtm = object_uses_rtm(object, survey->index == 1);
	return 0;
}

void objects_examine(struct needs *needs, bool look_for_rtm)
{
	dl_iterate_phdr(examine, &(struct survey){ needs, look_for_rtm, 0 });
}
