# Benchmarks. docs/benchmarks.md gives their method.

.PHONY: bench bench-links bench-adaptation bench-rough bench-data bench-field bench-hd bench-latency bench-page bench-paths bench-tcp bench-prediction reproduce

CIF_AND_HD = $(if $(CLIP),"$(CLIP)","$(CLIPS)/cif.y4m" "$(CLIPS)/720p.y4m")

$(BUILD)/bench/rs: EXTRA_LIBS = -lfec -lisal
$(BUILD)/bench/%: $(BUILD)/obj/tools/bench/%.o $(ARCHIVE)
	@mkdir -p $(@D)
	@$(LINK)

$(BUILD)/bench/rig: $(patsubst %.c,$(BUILD)/obj/%.o,$(wildcard tools/bench/rig/*.c)) $(ARCHIVE)
	@mkdir -p $(@D)
	@$(LINK)

bench:
	@mk/need-packages build bench
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench/encoder $(BUILD)/bench/rs
	@PATH="$(abspath $(BUILD)):$$PATH" tools/bench/speed $(BUILD)/bench "$(CLIPS)"

bench-rough:
	@mk/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/bench/rough
	@tools/bench/rough-links $(BUILD)/bench/rough

# The search for the constants of congestion control, and the ablation of its rules.
.PHONY: tune ablate
tune: COMMAND = search $(or $(FIRST),10000) $(or $(LINKS),6000)
ablate: COMMAND = ablate $(or $(FIRST),1) $(or $(LINKS),400)
tune ablate:
	@mk/need-packages build
	@$(MAKE) --no-print-directory $(JOBS) $(BUILD)/bench/tune
	@$(BUILD)/bench/tune $(COMMAND) $(CONSTANTS)

reproduce:
	@mk/need-packages build reproduce
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench/ldpc $(BUILD)/bench/osl
	@PATH="$(abspath $(BUILD)):$(abspath $(BUILD))/bench:$$PATH" tools/bench/reproduce "$(MEDIA)" $(BUILD)/reproduce $(CLIPS)

bench-links:
	@mk/need-packages build bench-links
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench/peer
	@set -e; for clip in $(CIF_AND_HD); do echo "$$clip:"; \
		PATH="$(abspath $(BUILD)):$$PATH" tools/bench/links $(BUILD)/bench/peer "$$clip" $(SCENARIOS); done

bench-adaptation:
	@mk/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@PATH="$(abspath $(BUILD)):$$PATH" tools/bench/adaptation "$(MEDIA)" "$(or $(CLIP),$(CLIPS)/cif.y4m)"

bench-data bench-field bench-page bench-paths bench-tcp: bench-%:
	@mk/need-packages build $@
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench/rig $(BUILD)/bench/datagrams
	@set -e; for clip in $(if $(filter field,$*),$(CIF_AND_HD),"$(or $(CLIP),$(CLIPS)/cif.y4m)"); do echo "$$clip:"; \
		PATH="$(abspath $(BUILD)):$(abspath $(BUILD))/bench:$$PATH" tools/bench/$* "$$clip"; done

bench-latency:
	@mk/need-packages build $@
	@$(MAKE) --no-print-directory $(JOBS) all $(BUILD)/bench/rig $(BUILD)/bench/rtp-delay $(BUILD)/rtsp-camera
	@PATH="$(abspath $(BUILD)):$(abspath $(BUILD))/bench:$$PATH" tools/bench/latency \
		"$(or $(CLIP),$(CLIPS)/cif.y4m)" "$(or $(HD_CLIP),$(CLIP),$(CLIPS)/720p.y4m)"

bench-hd:
	@mk/need-packages build demo
	@mk/need-footage $(BUILD)
	@$(MAKE) --no-print-directory $(JOBS) all
	@PATH="$(abspath $(BUILD)):$$PATH" tools/bench/hd \
		$(or $(CLIP),$(if $(CLIPS),$(wildcard $(CLIPS:%=%/bird.y4m) $(CLIPS:%=%/street.y4m) $(CLIPS:%=%/flower.y4m)),$(BUILD)/footage/cockatoo.mp4))

bench-prediction:
	@mk/need-packages build demo
	@$(MAKE) --no-print-directory $(JOBS) all
	@PATH="$(abspath $(BUILD)):$$PATH" tools/bench/prediction $(CLIP)
