//! Tells from the environment whether this process is a rank of an MPI job.

use crate::{Error, Result};

const SWITCH: &str = "KGDS_MPI";
pub const INDEPENDENT_TASKS: &str = "If each task is to make a run of its own, set KGDS_MPI=off";

/// Set for any tasks that `srun` starts, whether they are to work together or not.
const SLURM: Launcher = Launcher {
    rank: "SLURM_PROCID",
    sizes: &["SLURM_STEP_NUM_TASKS"],
    sizes_on_node: &[],
};

/// The launchers that offer MPI to their processes. One that can run inside another comes first.
const MPI_LAUNCHERS: [Launcher; 7] = [
    Launcher {
        rank: "OMPI_COMM_WORLD_RANK",
        sizes: &["OMPI_COMM_WORLD_SIZE"],
        sizes_on_node: &[],
    },
    Launcher {
        rank: "MV2_COMM_WORLD_RANK",
        sizes: &["MV2_COMM_WORLD_SIZE"],
        sizes_on_node: &[],
    },
    // Hydra with -pmi-port, which tells the size only to those who call that port.
    Launcher {
        rank: "PMI_ID",
        sizes: &[],
        sizes_on_node: &["MPI_LOCALNRANKS"],
    },
    Launcher {
        rank: "PMI_RANK",
        sizes: &["PMI_SIZE"],
        sizes_on_node: &["PMI_LOCAL_SIZE"],
    },
    Launcher {
        rank: "PALS_RANKID",
        sizes: &[],
        sizes_on_node: &["PALS_LOCAL_SIZE"],
    },
    Launcher {
        rank: "PMIX_RANK",
        sizes: &["JSM_NAMESPACE_SIZE", "SLURM_STEP_NUM_TASKS"],
        sizes_on_node: &[],
    },
    Launcher {
        rank: "ALPS_APP_PE",
        sizes: &[],
        sizes_on_node: &[],
    },
];

/// The variables that a launcher sets.
struct Launcher {
    rank: &'static str,
    sizes: &'static [&'static str],
    sizes_on_node: &'static [&'static str],
}

/// A start as a rank of a job that has, or may have, others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Launch {
    rank: usize,
    size: Option<usize>,
    size_on_node: usize,
}

type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

fn variable(name: &str) -> Option<String> {
    std::env::var_os(name).map(|value| value.to_string_lossy().into_owned())
}

impl Launcher {
    fn read(&self, environment: Environment) -> Option<Launch> {
        let number = |name: &&str| environment(name)?.trim().parse().ok();
        let (rank, size) = (number(&self.rank), self.sizes.iter().find_map(number));
        // Slurm's size alone does not show that MPI is on offer.
        let is_present = rank.is_some() || (size.is_some() && self.sizes.len() == 1);
        is_present.then(|| Launch {
            rank: rank.unwrap_or(0),
            size,
            size_on_node: self.sizes_on_node.iter().find_map(number).unwrap_or(1),
        })
    }
}

fn switch(environment: Environment) -> Result<Option<bool>> {
    let value = environment(SWITCH).unwrap_or_default();
    match value.trim().to_lowercase().as_str() {
        "" | "auto" => Ok(None),
        "on" | "1" | "true" | "yes" => Ok(Some(true)),
        "off" | "0" | "false" | "no" => Ok(Some(false)),
        _ => Err(Error::input(format!(
            "{SWITCH} is {value:?}. Set it to on for one run over all ranks, or to off for a run in each task"
        ))),
    }
}

impl Launch {
    /// `None` for a process that works on its own.
    pub fn of_this_process() -> Result<Option<Self>> {
        Self::from(&variable)
    }

    fn from(environment: Environment) -> Result<Option<Self>> {
        let offered = (MPI_LAUNCHERS.iter()).find_map(|launcher| launcher.read(environment));
        let slurm = SLURM.read(environment);
        let launch = match switch(environment)? {
            Some(false) => None,
            Some(true) => offered.or(slurm).or(Some(Self::default())),
            // Intel's library finds its ranks through Slurm's own.
            None => offered.or(slurm.filter(|slurm| {
                cfg!(feature = "mpi")
                    && slurm.size.is_some()
                    && environment("I_MPI_PMI_LIBRARY").is_some()
            })),
        };
        Ok(launch.filter(|launch| launch.size.is_none_or(|size| size > 1)))
    }

    pub fn has_several_ranks(&self) -> bool {
        self.size.is_some() || self.rank > 0 || self.size_on_node > 1
    }

    #[cfg(not(feature = "mpi"))]
    pub fn without_mpi(&self) -> Result<super::Communicator> {
        if !self.has_several_ranks() {
            return Ok(super::Communicator::alone());
        }
        if self.rank > 0 {
            // A launcher ends the job when one rank fails, so the root gets time to speak first.
            std::thread::sleep(std::time::Duration::from_secs(2));
            return Err(Error::input(format!(
                "started as rank {} of an MPI job, but this build has no MPI. {INDEPENDENT_TASKS}",
                self.rank
            )));
        }
        let ranks = self.size.map_or("several".into(), |size| size.to_string());
        Err(Error::input(format!(
            "started as one of {ranks} MPI ranks, but this build has no MPI. Rebuild with `--features mpi`, or start a single process. {INDEPENDENT_TASKS}"
        )))
    }
}

/// Says so if this process works alone among Slurm's tasks, and nobody has asked for that.
pub fn note_independent_tasks() {
    let size = SLURM.read(&variable).and_then(|slurm| slurm.size);
    if let (Some(size @ 2..), Ok(None)) = (size, switch(&variable)) {
        let remedy = if cfg!(feature = "mpi") {
            "use `srun --mpi=pmix`, or set KGDS_MPI=on"
        } else {
            "rebuild with `--features mpi`"
        };
        log::info!(
            "this is one of {size} Slurm tasks, and it works on its own; KGDS_MPI=off drops this note. For one run over all of them, {remedy}"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the variables `NAME=VALUE …` make a process one of several ranks.
    fn is_one_of_several(variables: &str) -> Result<bool> {
        let environment = |wanted: &str| {
            let mut pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
            Some(pairs.find(|(name, _)| *name == wanted)?.1.to_owned())
        };
        Ok(Launch::from(&environment)?.is_some_and(|launch| launch.has_several_ranks()))
    }

    #[test]
    fn ranks_are_told_from_independent_tasks() {
        for ranks in [
            "OMPI_COMM_WORLD_SIZE=2",
            "PMI_SIZE=3 PMI_RANK=0 SLURM_STEP_NUM_TASKS=1",
            "PMI_PORT=node:4000 PMI_ID=0 MPI_LOCALNRANKS=2 SLURM_STEP_NUM_TASKS=1",
            "PMI_PORT=node:4000 PMI_ID=1",
            "MV2_COMM_WORLD_SIZE=2 MV2_COMM_WORLD_RANK=0",
            "PMIX_RANK=0 SLURM_STEP_NUM_TASKS=4",
            "PALS_RANKID=0 PALS_LOCAL_SIZE=4",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 KGDS_MPI=on",
        ] {
            assert!(is_one_of_several(ranks).unwrap(), "{ranks}");
        }
        for alone in [
            "",
            "KGDS_MPI=on",
            "SLURM_NTASKS=8 SLURM_PROCID=0",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=1",
            "OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0 SLURM_STEP_NUM_TASKS=4",
            "PMI_PORT=node:4000 PMI_ID=0 MPI_LOCALNRANKS=1",
            "OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3 KGDS_MPI=off",
        ] {
            assert!(!is_one_of_several(alone).unwrap(), "{alone}");
        }
        assert!(is_one_of_several("KGDS_MPI=perhaps").is_err());
    }
}
