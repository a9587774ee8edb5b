"""How often sound studies are warned, and faulty ones caught. Give the numbers of data sets for each kind."""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from warning_cases import FAULTY, SOUND

sound_sets, faulty_sets = map(int, sys.argv[1:3]) if len(sys.argv) > 2 else (30, 10)
print("| sound study, specimens | warned |\n|---|---|")
for name, case in SOUND.items():
    found = [case.warnings(seed) for seed in range(sound_sets)]
    codes = Counter(each.code for warnings in found for each in warnings)
    detail = f" ({', '.join(f'`{code}`' for code in codes)})" * bool(codes)
    print(f"| {name} | {sum(map(bool, found))} of {sound_sets}{detail} |", flush=True)
    for each in (each for warnings in found for each in warnings):
        print(f"{name}: {each.message}", file=sys.stderr)
print("\n| fault, specimens | warning | caught |\n|---|---|---|")
for name, case in FAULTY.items():
    caught = sum(case.is_caught(case.warnings(seed)) for seed in range(faulty_sets))
    print(f"| {name} | `{case.code}` | {caught} of {faulty_sets} |", flush=True)
