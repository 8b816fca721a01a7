# Tests and linters. `make check` runs the cmocka programs and tests/e2e, and should stay within five minutes.
# `make check-daemons` runs the other scripts, in tests/daemons. `make check-links` runs the slowest cmocka
# programs. With ONLY=rs, each runs only the tests whose file name contains "rs".

SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/protocol/test_*.c tests/unit/test_*.c tests/standalone/test_*.c))
LINK_TESTS := $(patsubst %,$(BUILD)/tests/protocol/test_%,paths short_latency ecn generated_links)
QUICK_TESTS := $(filter-out $(LINK_TESTS),$(UNIT_TESTS))
TEST_SUPPORT := $(BUILD)/libsupport.a
PEERS := $(BUILD)/rtsp-camera $(BUILD)/flood $(BUILD)/stopwatch $(BUILD)/line $(BUILD)/bench/datagrams
PEERS += $(BUILD)/disk.so $(BUILD)/meddler
TEST_LIBS := -lcmocka -lfec
C_FILES = $(shell find common sender receiver tools tests -name '*.[ch]' | sort)
SCRIPTS = $(shell grep -rlE '^\#!.*(/| )(ba)?sh$$|^\# shellcheck shell=' .ci mk tools tests debian | sort)
only = $(foreach test,$(1),$(if $(findstring $(ONLY),$(notdir $(test)))$(if $(ONLY),,all),$(test)))
# The scripts of a folder, largest first. Until tests/run has timed them, size is the best guess of their duration.
scripts_in = $(shell ls -S $(1)/test_*.sh)
MAKE_SANITIZED = $(MAKE) --no-print-directory $(JOBS) WERROR=-Werror BUILD=$(BUILD)/asan CFLAGS='-O1 -g1' \
	SANITIZE='$(SANITIZERS)'

.PHONY: deps check check-links check-daemons script-programs test-programs lint lint-files lint-layout format

deps:
	@mk/need-packages build

check: script-programs
	+@$(MAKE_SANITIZED) test-programs
	@tests/run $(BUILD) $(call only,$(call scripts_in,tests/e2e) $(QUICK_TESTS:$(BUILD)/%=$(BUILD)/asan/%))

check-links:
	@mk/need-packages build check
	+@$(MAKE_SANITIZED) test-programs
	@tests/run $(BUILD) $(call only,$(LINK_TESTS:$(BUILD)/%=$(BUILD)/asan/%))

check-daemons: script-programs
	@tests/run $(BUILD) $(call only,$(call scripts_in,tests/daemons))

# Everything that the scripts run: the programs with and without sanitizers, and their peers.
script-programs:
	@mk/need-packages build check
	@mk/need-promtool $(BUILD)
	@$(MAKE) --no-print-directory $(JOBS) WERROR=-Werror all $(PEERS)
	+@$(MAKE_SANITIZED) all $(BUILD)/asan/sweep

test-programs: $(call only,$(UNIT_TESTS))
	@:

$(TEST_SUPPORT): $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tests/support/*.c))
	@mkdir -p $(@D)
	@rm -f $@
	@$(AR) qcs $@ $^

GSTREAMER_CFLAGS = $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags gstreamer-rtsp-server-1.0))
$(BUILD)/tidy/tests/peers/rtsp.ok: TIDY_FLAGS = $(GSTREAMER_CFLAGS)
$(BUILD)/rtsp-camera: tests/peers/rtsp.c
	@$(CC) $(ALL_CFLAGS) $(GSTREAMER_CFLAGS) -o $@ $< $(shell $(PKG_CONFIG) --libs gstreamer-rtsp-server-1.0)

$(BUILD)/flood $(BUILD)/stopwatch $(BUILD)/line $(BUILD)/meddler: $(BUILD)/%: $(BUILD)/obj/tests/peers/%.o
	@$(LINK)

$(BUILD)/disk.so: tests/peers/disk.c
	@$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -shared -fPIC -o $@ $<

$(BUILD)/tests/%: EXTRA_LIBS = $(TEST_LIBS)
$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(TEST_SUPPORT) $(ARCHIVE)
	@mkdir -p $(@D)
	@$(LINK)

# Every object of these folders is linked, with no library but those for cryptography and checksums.
CLOCKLESS := common/base $(shell awk '$$2 == "clockless" { print $$1 }' mk/layers.list)
$(BUILD)/tests/standalone/%: $(BUILD)/obj/tests/standalone/%.o $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard $(CLOCKLESS:%=%/*.c)))
	@mkdir -p $(@D)
	@$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(shell $(PKG_CONFIG) --libs libsrtp2 libsodium zlib) -lm

lint:
	@mk/need-packages build check lint
	@$(MAKE) --no-print-directory $(JOBS) WERROR=-Werror lint-files

lint-files: lint-layout $(patsubst %.c,$(BUILD)/tidy/%.ok,$(filter %.c,$(C_FILES)))
	@clang-format --dry-run --Werror $(C_FILES)
	@shellcheck -x $(SCRIPTS)
	@! grep -nP '\bffmpeg -(?!nostdin)' $(SCRIPTS) || \
		{ echo "ffmpeg takes bytes from its caller's pipe unless its first flag is -nostdin" >&2; exit 1; }
	@! grep -nP '\| *jq( +-\w+)* +(-(?!\w*[ns])\w*e\w*|--exit-status) ' $(SCRIPTS) || \
		{ echo "jq -e succeeds on no input before version 1.7; use jq -en 'input | ...'" >&2; exit 1; }
	@! grep -nP 'congestion(\.(?![ch]\b)|->)\w' $(filter-out sender/link/congestion.c,$(C_FILES)) || \
		{ echo "use the functions of congestion.h, and not its fields" >&2; exit 1; }
	@echo "clang-tidy, clang-format and shellcheck found nothing"

lint-layout: $(patsubst %.c,$(BUILD)/obj/%.o,$(SOURCES) $(MAINS))
	@mk/check-layout "$(CC) $(ALL_CPPFLAGS)" $^

$(BUILD)/tidy/%.ok: %.c .clang-tidy $(wildcard sender/link/*.def) $(filter %.h,$(C_FILES))
	@mkdir -p $(@D)
	@clang-tidy --quiet $< -- $(ALL_CPPFLAGS) -std=c11 $(WARNINGS) $(TIDY_FLAGS) 2>$@.log || { cat $@.log; exit 1; }
	@touch $@

format:
	clang-format -i $(C_FILES)
