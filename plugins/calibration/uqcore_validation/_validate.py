"""The step `validate`."""

from uqcore import Caution, Context, Step, StepResult
from uqcore_validation._constants import calibrated_on
from uqcore_validation._source import bench_of
from uqcore_validation._validation import Validation, check_validation, validated


class Validate(Validation, Step):
    """Tells how well the predictions agree with tests: area, model reliability and Bayes factor."""

    key = "validate"
    at_test_conditions = True

    def check(self, context: Context) -> None:
        check_validation(self, bench_of(self, context)[0])

    def usual_runs(self, context: Context) -> int:
        return int(self.samples)

    def run(self, context: Context) -> StepResult:
        bench, _ = bench_of(self, context)
        result = validated(self, bench, context.knowledge, context)
        if any(bench.tests.repeats(tests) for tests in calibrated_on(context).values()):
            result.warnings.append(same_data())
        return result


def same_data() -> Caution:
    message = (
        "These are the tests that the model was calibrated on, so the agreement flatters it. "
        "Hold some tests back from the calibration, and validate on those."
    )
    return Caution("same-data", message)
