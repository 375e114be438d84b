"""The five papers: their experiments, their settings and what they print. No solver reads these."""

PAPERS = ("guvenc2018", "duong2019", "chakraborty2023", "tiwari2017", "prasad2016")
