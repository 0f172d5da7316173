# make          the figure and the tables. The first run also keeps its results as the baseline
# make check    fails if the results differ from the baseline by more than rounding and chance
# make accept   makes today's results the baseline
#
# Commit baseline/, and leave results/ out of the repository.
WLSRUN ?= wlsrun
OUT := results/paper

.PHONY: all check accept
.DELETE_ON_ERROR:

all: $(OUT)/figures/samplers.pdf $(OUT)/errors.tex $(OUT)/rates.tex $(OUT)/passed baseline/run.json

# sweep.d lists the files that the config reads, and --update computes only what an edit has changed.
$(OUT)/results.csv: paper.yaml
	$(WLSRUN) sweep $< --out $(OUT) --update --depfile $(OUT)/sweep.d --allow-failures

-include $(OUT)/sweep.d

$(OUT)/figures/samplers.pdf: $(OUT)/results.csv Makefile
	$(WLSRUN) plot $(OUT) --format pdf

$(OUT)/errors.tex: $(OUT)/results.csv Makefile
	$(WLSRUN) table $(OUT) -x k -y error --format latex > $@

$(OUT)/rates.tex: $(OUT)/results.csv Makefile
	$(WLSRUN) table $(OUT) -x k -y error --rate k --format latex > $@

# Failed fits are marked in the figure and the tables. They then stop every run here, until they are mended.
$(OUT)/passed: $(OUT)/results.csv | $(OUT)/figures/samplers.pdf $(OUT)/errors.tex $(OUT)/rates.tex
	$(WLSRUN) status $(OUT) --check
	@touch $@

KEEP = mkdir -p baseline && cp $(OUT)/results.parquet $(OUT)/run.json baseline/

baseline/run.json: | $(OUT)/passed
	$(KEEP)

accept: $(OUT)/passed
	$(KEEP)

check: $(OUT)/results.csv
	@test -f baseline/run.json || { echo "There is no baseline. Run 'make accept', and commit baseline/."; exit 1; }
	$(WLSRUN) compare baseline $(OUT)
