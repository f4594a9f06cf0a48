# The C tests, with warnings as errors:
#   make check SANITIZE=address,undefined
#   make check SANITIZE=thread
#   make check CC=aarch64-linux-gnu-gcc RUN="qemu-aarch64 -L /usr/aarch64-linux-gnu"
# And the library alone, linked for another system:
#   make library CC="python -m ziglang cc -target aarch64-macos"
comma := ,
BUILD := build/$(notdir $(lastword $(CC)))-$(subst $(comma),-,$(or $(SANITIZE),plain))
CFLAGS := -std=c11 -D_DEFAULT_SOURCE -I. -g1 -ffp-contract=off -pthread -MMD \
	-Wall -Wextra -Wpedantic -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla -Werror \
	$(if $(SANITIZE),-O1 -fsanitize=$(SANITIZE) -fno-sanitize-recover=all,-O2)
WRAPS := $(foreach name,malloc calloc realloc aligned_alloc,-Wl$(comma)--wrap=$(name))

SOURCES := $(filter-out tests/%,$(wildcard *.c */*.c */*/*.c)) tests/failing_alloc.c
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/test_*.c))

check: $(TESTS)
	@set -e; for test in $^; do $(RUN) $$test; echo "ok $$test"; done

$(TESTS): %: %.o $(OBJECTS)
	@$(CC) $(CFLAGS) $(WRAPS) $^ -lm -o $@

library: $(filter-out $(BUILD)/tests/%,$(OBJECTS))
	@$(CC) -shared -pthread $^ -lm -o $(BUILD)/library && echo "ok $(BUILD)/library"

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) -c $< -o $@

.PHONY: check library
-include $(OBJECTS:.o=.d) $(TESTS:=.d)
