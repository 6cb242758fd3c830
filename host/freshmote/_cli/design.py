"""freshmote design"""

import argparse
import json

from .._design.design import design
from .._scenario.scenario import Scenario


def main(arguments: argparse.Namespace) -> None:
    made = design(Scenario.load(arguments.scenario))
    print(json.dumps(made.to_dict()) if arguments.json else made)
