//! `--allow`, `--warn` and `--deny`, of which the last to name a rule counts.

use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::collections::Sort;
use crate::rule::{Level, Rule};

const FLAGS: [(&str, Level, &str); 3] = [
    ("allow", Level::Allow, "Turn a rule off"),
    ("warn", Level::Warn, "Report a rule without failing the run"),
    ("deny", Level::Deny, "Make a rule an error"),
];

/// In the order given.
#[derive(Clone, Default)]
pub(super) struct LevelFlags(pub Vec<(Rule, Level)>);

impl clap::FromArgMatches for LevelFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for (flag, level, _) in FLAGS {
            let rules = matches.get_many::<Rule>(flag).into_iter().flatten();
            let places = matches.indices_of(flag).into_iter().flatten();
            given.extend(places.zip(rules).map(|(place, &rule)| (place, (rule, level))));
        }
        given.order();
        Ok(Self(Vec::from_iter(given.into_iter().map(|(_, setting)| setting))))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|later| self.0.extend(later.0))
    }
}

impl clap::Args for LevelFlags {
    fn augment_args(command: Command) -> Command {
        command.args(FLAGS.map(|(flag, _, help)| {
            let rule =
                Arg::new(flag).long(flag).value_name("RULE").value_parser(str::parse::<Rule>);
            rule.action(ArgAction::Append).value_delimiter(',').help(help).help_heading("Rules")
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
