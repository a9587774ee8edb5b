"""How often the likelihood `specimens` warns of `misfit`, for sound studies and for planted faults.

Give the numbers of data sets for each sound case and each fault, and the number of random studies.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from misfit_cases import FAULTY, SOUND
from random_studies import random_study

sound_sets, faulty_sets, random_sets = map(int, sys.argv[1:4]) if len(sys.argv) > 3 else (10, 10, 60)
print("| fault, specimens | caught |\n|---|---|")
for name, case in FAULTY.items() if faulty_sets else ():
    found = [" ".join(case.misfits(seed)) for seed in range(faulty_sets)]
    print(f"| {name} | {sum(case.words in each for each in found)} of {faulty_sets} |", flush=True)
    for missed in (each for each in found if case.words not in each):
        print(f"{name}: {missed or 'no warning'}", file=sys.stderr)
print("\n| sound study, specimens | warned |\n|---|---|")
for name, case in SOUND.items() if sound_sets else ():
    found = [messages for seed in range(sound_sets) if (messages := case.misfits(seed))]
    print(f"| {name} | {len(found)} of {sound_sets} |", flush=True)
    for messages in found:
        print(f"{name}: {messages}", file=sys.stderr)
warned = 0
for index in range(random_sets):
    case = random_study(index)
    if messages := [each.message for each in case.study.run().steps["calibrate"].warnings if each.code == "misfit"]:
        warned += 1
        print(f"{index}, {case.label}: {messages}", file=sys.stderr)
print(f"| random studies | {warned} of {random_sets} |")
