# Tests that take too long for `make check`.

.PHONY: check-soak check-integrity check-safeguards

check-soak check-integrity check-safeguards: export TIME_LIMIT = 3600

check-soak:
	@tools/need-packages build check
	@$(MAKE) --no-print-directory $(JOBS) all
	@tests/run $(BUILD) tests/long/soak.sh

check-integrity:
	@tools/need-packages build check
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/tests/test_integrity
	@PACKETS=10000000 tests/run $(BUILD) $(BUILD)/tests/test_integrity

check-safeguards:
	@tools/need-packages build check
	@tests/run $(BUILD) tests/long/safeguards.sh
