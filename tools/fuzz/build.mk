# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make fuzz`. Each harness is linked with its parser's own sources, built by Clang.

FUZZ_DIR	:= $(BUILD)/fuzz
FUZZ_CC		:= clang
FUZZ_CFLAGS	:= -O1 -g -fno-omit-frame-pointer -fno-sanitize-recover=all \
		   -fsanitize=fuzzer,address,undefined,float-cast-overflow -DNR_LINGERING=4
FUZZERS		:= $(addprefix $(FUZZ_DIR)/,options recording graph)
GRAPH_SOURCES	:= $(patsubst %,tools/taskbench/%.c,input text dimacs snap graph generate support)

fuzzed		 = $(patsubst %.c,$(FUZZ_DIR)/obj/%.o,$(wildcard $(1)))
FUZZ_OBJS	:= $(call fuzzed,tools/fuzz/*.c tools/report/*.c libuser/*.c $(GRAPH_SOURCES))

# The calls that a parser's object makes to its harness instead of its library; see harness.h.
ALLOCATORS	:= malloc calloc aligned_alloc reallocarray strndup vasprintf free
$(FUZZ_DIR)/obj/tools/report/%.o: DIVERTED := $(ALLOCATORS) access dwfl_begin dwfl_end
$(FUZZ_DIR)/obj/tools/taskbench/%.o: DIVERTED := $(ALLOCATORS) fopen fclose exit sysconf

$(FUZZ_OBJS): $(FUZZ_DIR)/obj/%.o: %.c
	$(call say,CLANG,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(FUZZ_CC) $(CPPFLAGS) -Ilibuser -I$(BUILD)/obj/tools/report $(FUZZ_CFLAGS) -c -o $@ $<
	$(Q)objcopy $(foreach name,$(DIVERTED),--redefine-sym $(name)=fuzz_$(name)) $@

$(FUZZ_DIR)/obj/tools/report/names.o: \
	$(patsubst %,$(BUILD)/obj/tools/report/%_names.h,abort irrevocable)

$(FUZZ_DIR)/options: $(call fuzzed,libuser/options.c libuser/device.c)
$(FUZZ_DIR)/recording: $(call fuzzed,tools/report/*.c)
$(FUZZ_DIR)/graph: $(call fuzzed,$(GRAPH_SOURCES))

$(FUZZERS): $(FUZZ_DIR)/%: $(FUZZ_DIR)/obj/tools/fuzz/%.o $(FUZZ_DIR)/obj/tools/fuzz/harness.o
	$(call say,LD,$@)
	$(Q)$(FUZZ_CC) $(FUZZ_CFLAGS) -o $@ $^ -ldw -lelf

SEED_WRITERS	:= $(addprefix $(FUZZ_DIR)/,write-graph subject rtm-subject)

$(FUZZ_DIR)/write-graph: tools/fuzz/write_graph.c $(GRAPH_SOURCES)
$(FUZZ_DIR)/subject: tools/fuzz/subject.c | $(LIBHTMEMU)
$(FUZZ_DIR)/subject: private SEED_LIBS := -Wl,-z,now $(LINK_HTMEMU)
$(FUZZ_DIR)/rtm-subject: selftests/rtm/subject.c
$(FUZZ_DIR)/rtm-subject: private override CFLAGS += -mrtm

$(SEED_WRITERS):
	$(call say,CC,$@)
	$(Q)mkdir -p $(@D)
	$(Q)$(CC) $(filter-out -M%,$(CPPFLAGS)) $(CFLAGS) -g $(WARNINGS) -o $@ $^ $(SEED_LIBS)

-include $(FUZZ_OBJS:.o=.d)

.PHONY: fuzz fuzzers
SELF_SUFFICIENT	+= fuzz

fuzzers: $(FUZZERS) $(SEED_WRITERS) $(COMMAND) $(LIBHTMEMU)

fuzz:
	$(Q)tools/dev/setup.sh build vm fuzz
	$(Q)$(MAKE) $(PARALLEL) fuzzers
	$(Q)tools/fuzz/run.sh --build $(BUILD) $(FUZZ)

include tools/fuzz/ubsan.mk
