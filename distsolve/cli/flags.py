"""The command line's grammar and help. It imports nothing heavy, so --help is instant."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from distsolve import __version__
from distsolve.data.options import ENGINES, KNOWN, METHODS, Options

EXAMPLES = {
    "generate": ["generate day --family city --vehicles 500"],
    "solve": [
        "solve day --out plan",
        "solve day --gap 0.0002 --time-limit 300",
        "solve day --previous plan --now 18:30 --out plan",
    ],
    "check": ["check day", "check day plan"],
    "report": ["report day plan"],
    "export": [
        "export day plan --format ocpp16 --out profiles.json",
        "export day plan --format ocpp201 --profiles dated",
    ],
    "gtfs": [
        "gtfs feed.zip --date 2025-10-15 --out buses",
        "gtfs feed.zip --date 2025-10-15 --out buses --depot Yard=33.84,-118.34 --terminals 3",
    ],
    "batch": ["batch days/* --out plans --resume"],
    "study": [
        "study day --out study --vary stations.Yard.chargers=10:40:5",
        "study day --out study --least sites.Yard.limit_kw",
        "study day --out study --least sites.Yard.limit_kw --vary 'vehicles.*.battery_kwh=300,400'",
    ],
    "simulate": [
        "simulate day --out replay --every 15",
        "simulate expected --actual as-it-was --out replay",
        "simulate days/* --out replays",
    ],
    "compile": ["compile"],
}
EXIT_CODES = """exit codes:
  0    every vehicle is served; the check passed
  1    the run failed; the plan is invalid; a part of a batch or a study failed
  2    bad input or usage
  3    a plan was written, with some vehicles unserved
  130  interrupted; the best plan so far was written"""
FAMILIES = ("paper", "city", "limited", "crowded", "depot", "battery", "mixed", "buses")
INSTANCE = "a folder of tables, a workbook, or a URI such as s3://bucket/day"


def _examples(lines: list[str]) -> str:
    return "examples:\n" + "".join(f"  distsolve {line}\n" for line in lines)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "distsolve",
        description="Decide where and when an electric fleet charges, at least cost.",
        epilog=_examples([lines[0] for lines in EXAMPLES.values()][:-1]) + "\n" + EXIT_CODES,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"distsolve {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=_examples(EXAMPLES[name]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    solve = command("solve", "plan one instance")
    solve.add_argument("instance", metavar="INSTANCE", help=INSTANCE)
    solve.add_argument(
        "--out", default="plan", metavar="PLAN", help="folder or URI (default: plan)"
    )
    _add_solve_flags(solve)
    solve.add_argument("--trace", metavar="FILE", help="write the tasks' times, for Perfetto")

    batch = command("batch", "plan many instances at once")
    batch.add_argument("instances", nargs="+", metavar="INSTANCE", help=INSTANCE)
    batch.add_argument("--out", required=True, metavar="DIR", help="gets the plans and results.csv")
    batch.add_argument("--resume", action="store_true", help="skip what is finished and unchanged")
    _add_solve_flags(batch)

    study = command("study", "find how many chargers, and what connection, a fleet needs")
    add = study.add_argument
    add("instance", metavar="INSTANCE", help=INSTANCE)
    add("--out", required=True, metavar="DIR", help="gets the plans, results.csv and study.html")
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="a setting or table.id.column, with values such as 200,300 or 10:40:5",
    )
    add("--least", metavar="KEY", help="find its least value that serves the fleet")
    add("--resume", action="store_true", help="skip what is finished and unchanged")
    _add_method_flag(study)
    _add_run_flags(study, "for each solve")

    simulate = command("simulate", "replay a day or a month without hindsight")
    add = simulate.add_argument
    add("instances", nargs="+", metavar="INSTANCE", help=f"{INSTANCE}; several run side by side")
    add("--out", required=True, metavar="DIR", help="gets the plan of what was drawn")
    add(
        "--every",
        type=float,
        metavar="MINUTES",
        help="how often it may plan again (default: every slot)",
    )
    add(
        "--known",
        choices=KNOWN,
        help="when a vehicle without a `known` is (default: arrival; with --actual, start)",
    )
    add(
        "--actual",
        metavar="FOLDER",
        help="the instance as it turned out; for several, the folder that holds them",
    )
    add("--expected-peak", type=float, metavar="KW", help="a peak that will be paid for anyway")
    add(
        "--resume",
        action="store_true",
        help="of several, skip those that are finished and unchanged",
    )
    _add_run_flags(simulate, "for each plan")

    check = command("check", "validate an instance, and a plan against it")
    check.add_argument("instance", metavar="INSTANCE", help=INSTANCE)
    check.add_argument("plan", nargs="?", metavar="PLAN")

    generate = command("generate", "write an instance to try")
    generate.add_argument("out", metavar="OUT", help="a new folder")
    generate.add_argument("--family", choices=FAMILIES, default="paper", help="default: paper")
    generate.add_argument(
        "--vehicles",
        type=int,
        metavar="N",
        help="default: 25 for paper, 40 for depot and buses, else 200",
    )
    generate.add_argument("--stations", type=int, metavar="N", help="default: to suit the fleet")
    generate.add_argument("--seed", type=int, default=0, metavar="N")

    gtfs = command("gtfs", "turn a public timetable into an instance of bus duties")
    gtfs.add_argument("feed", metavar="FEED", help="a GTFS feed, as a zip or a folder")
    gtfs.add_argument("--date", required=True, help="the day of service, such as 2025-10-15")
    gtfs.add_argument("--out", required=True, metavar="FOLDER", help="a new folder")
    gtfs.add_argument("--days", type=int, default=1, metavar="N", help="default: 1")
    gtfs.add_argument(
        "--depot",
        action="append",
        default=[],
        metavar="NAME=LAT,LON",
        help="once for each (default: one in the centre)",
    )
    gtfs.add_argument("--battery-kwh", type=float, metavar="N", help="default: 450")
    gtfs.add_argument("--kwh-per-km", type=float, metavar="X", help="default: 1.2")
    gtfs.add_argument(
        "--terminals",
        type=int,
        metavar="N",
        help="give chargers to the N where they help most (default: 0)",
    )

    report = command("report", "show a plan as one page that opens offline")
    report.add_argument("instance", metavar="INSTANCE", help=INSTANCE)
    report.add_argument("plan", metavar="PLAN")
    report.add_argument("--out", metavar="FILE", help="default: PLAN/report.html")

    export = command("export", "write a plan as charging profiles for the chargers")
    export.add_argument("instance", metavar="INSTANCE", help=INSTANCE)
    export.add_argument("plan", metavar="PLAN")
    export.add_argument(
        "--format",
        required=True,
        choices=("ocpp16", "ocpp201", "setpoints"),
        help="setpoints is a table, which also has storage and discharging",
    )
    export.add_argument(
        "--unit", choices=("W", "A"), default="W", help="A needs the stations' voltage and phases"
    )
    export.add_argument(
        "--max-periods", type=int, metavar="N", help="the most that a charger takes"
    )
    export.add_argument(
        "--profiles",
        choices=("bay", "dated", "vehicle"),
        default="bay",
        help="dated and vehicle lie above a safe fallback (default: bay)",
    )
    export.add_argument(
        "--stack-level",
        type=int,
        metavar="N",
        help="of the plan (default: 0; for dated 1, and it also uses N + 1)",
    )
    export.add_argument(
        "--first-id", type=int, default=1, metavar="N", help="of the profiles' ids (default: 1)"
    )
    export.add_argument(
        "--clear-first",
        action="store_true",
        help="add a ClearChargingProfile to send before each profile, as CitrineOS needs",
    )
    export.add_argument("--out", metavar="FILE", help="default: standard output")

    for each in (solve, batch, study, simulate, check, report, export):
        each.add_argument("--strict", action="store_true", help="make every warning an error")

    command("compile", "compile the kernels now, to spare the first large solve")
    return parser


def _add_method_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=Options().method,
        help="auto: exact if small, else priced",
    )


def _add_solve_flags(parser: ArgumentParser) -> None:
    usual = Options()
    add = parser.add_argument
    _add_method_flag(parser)
    add("--alpha", type=float, default=usual.alpha, help="step of theta (default: %(default)g)")
    add("--previous", metavar="PLAN", help="plan again from this plan")
    add(
        "--now",
        metavar="TIME",
        help="plan from this time, or slot in the slot form (default: the latest reading)",
    )
    _add_run_flags(parser, "reading included")


def _add_run_flags(parser: ArgumentParser, limit_scope: str) -> None:
    usual = Options()
    add = parser.add_argument
    add("--engine", choices=ENGINES, default=usual.engine, help="auto: Gurobi if fully licensed")
    add(
        "--time-limit",
        type=float,
        default=usual.time_limit,
        metavar="SECONDS",
        help=f"wall-clock time, {limit_scope} (default: %(default)g)",
    )
    add(
        "--gap",
        type=float,
        metavar="FRACTION",
        help="stop when proven this close to the best (default: 0 for exact, else 0.001)",
    )
    add("--seed", type=int, default=usual.seed, metavar="N")
    add(
        "--ray",
        default=usual.ray,
        metavar="auto|off|local|ADDRESS",
        help="auto: join RAY_ADDRESS, or else start Ray here if the work repays it",
    )
    add("--workers", type=int, metavar="N", help="most tasks at once (default: all CPUs)")
    add("--json", action="store_true", help="print the summary as JSON, and nothing else")
    add("--quiet", action="store_true", help="print only warnings and errors")
