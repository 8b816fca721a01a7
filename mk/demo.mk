.PHONY: demo

demo:
	@tools/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@$(BUILD)/uepcast demo "$(INPUT)" $(BUILD)/demo
