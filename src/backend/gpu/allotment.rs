//! The cards that a scheduler has given this job. It says so in variables meant for CUDA and ROCm,
//! which Vulkan's drivers ignore.

pub const NVIDIA: u32 = 0x10de;
pub const AMD: u32 = 0x1002;

/// What tells one card from another. Each may have several adapters, one for each driver.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Card {
    pub vendor: u32,
    pub model: u32,
    /// Either may be empty, where the API does not tell.
    pub bus: String,
    pub uuid: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Allotment {
    Given,
    /// No variable speaks of it.
    Free,
    /// By the variable of this name.
    Withheld(&'static str),
}

/// The environment's value of a variable.
pub type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

/// Those that count for a vendor's cards, each choosing among what the last has left.
fn variables(vendor: u32, has_nvidia: bool, lookup: Lookup) -> Vec<(&'static str, String)> {
    let set = |name: &'static str| Some((name, lookup(name)?));
    if vendor == NVIDIA {
        return set("CUDA_VISIBLE_DEVICES").into_iter().collect();
    }
    let own = ["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"].into_iter();
    let mut found: Vec<_> = own.filter_map(set).collect();
    // Slurm repeats one choice under several names.
    found.dedup_by(|later, earlier| later.1 == earlier.1);
    if found.is_empty() {
        let borrowed = || set("CUDA_VISIBLE_DEVICES").filter(|_| !has_nvidia);
        found.extend(set("GPU_DEVICE_ORDINAL").or_else(borrowed));
    }
    found
}

/// Those of `cards` that `value` names, or why that cannot be told.
fn named<'a>(cards: &[&'a Card], value: &str, by_bus: bool) -> Result<Vec<&'a Card>, String> {
    let is_ordered = cards.len() == 1
        || (cards.iter())
            .all(|card| !card.bus.is_empty() && (by_bus || card.model == cards[0].model));
    let card = |entry: &str| match entry.parse::<usize>() {
        Ok(_) if !is_ordered => Err("the order of the cards is not known".to_owned()),
        Ok(index) => (cards.get(index).copied()).ok_or(format!("there is no card {index}")),
        Err(_) => {
            let start = entry
                .trim_start_matches("GPU-")
                .replace('-', "")
                .to_lowercase();
            let mut matching = cards.iter().filter(|card| card.uuid.starts_with(&start));
            match (matching.next(), matching.next()) {
                (Some(&card), None) if !start.is_empty() => Ok(card),
                _ => Err(format!("no one card is known as {entry}")),
            }
        }
    };
    entries(value).map(card).collect()
}

/// CUDA's list ends at an entry that names nothing on purpose.
pub fn entries(value: &str) -> impl Iterator<Item = &str> {
    let entries = value.split(',').map(str::trim);
    entries.take_while(|entry| !["", "-1", "NoDevFiles"].contains(entry))
}

/// The allotment of each of `cards`, and a warning for each variable that cannot be followed.
pub fn allot(cards: &[Card], lookup: Lookup) -> (Vec<Allotment>, Vec<String>) {
    let (mut allotments, mut warnings) = (vec![Allotment::Free; cards.len()], Vec::new());
    let has_nvidia = cards.iter().any(|card| card.vendor == NVIDIA);
    for vendor in [NVIDIA, AMD] {
        let mut left: Vec<_> = cards.iter().filter(|card| card.vendor == vendor).collect();
        left.sort_by_key(|card| &card.bus);
        left.dedup_by(|a, b| !a.bus.is_empty() && a.bus == b.bus);
        let by_bus =
            vendor == NVIDIA && lookup("CUDA_DEVICE_ORDER").is_some_and(|by| by == "PCI_BUS_ID");
        for (name, value) in variables(vendor, has_nvidia, lookup) {
            if left.is_empty() {
                break;
            }
            left = match named(&left, &value, by_bus) {
                Ok(given) => given,
                Err(reason) => {
                    warnings.push(format!(
                        "{name}={value} cannot be followed, as {reason}. This job may take a card that is another's: name its own with --adapter, from `kgds-gpu devices`"
                    ));
                    break;
                }
            };
            let is_same =
                |a: &Card, b: &Card| std::ptr::eq(a, b) || (!a.bus.is_empty() && a.bus == b.bus);
            for (card, allotment) in cards.iter().zip(&mut allotments) {
                if card.vendor == vendor && *allotment <= Allotment::Free {
                    *allotment = match left.iter().any(|given| is_same(given, card)) {
                        true => Allotment::Given,
                        false => Allotment::Withheld(name),
                    };
                }
            }
        }
    }
    (allotments, warnings)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn card(vendor: u32, model: u32, bus: u32) -> Card {
        Card {
            vendor,
            model,
            bus: format!("0000:{bus:02x}:00.0"),
            uuid: format!("ab{bus:02x}cdef{}", "0".repeat(24)),
        }
    }

    /// A letter for each card: given, free or withheld. Then the warnings.
    fn outcome(cards: &[Card], environment: &str) -> String {
        let lookup = |name: &str| {
            let mut settings = environment.split(' ').filter_map(|one| one.split_once('='));
            let found = settings.find(|(short, _)| name.starts_with(short));
            found.map(|(_, value)| value.to_owned())
        };
        let (allotments, warnings) = allot(cards, &lookup);
        let letter = |allotment: &Allotment| match allotment {
            Allotment::Given => 'G',
            Allotment::Free => 'f',
            Allotment::Withheld(_) => '-',
        };
        allotments.iter().map(letter).collect::<String>() + &"!".repeat(warnings.len())
    }

    #[test]
    fn nvidia_cards_are_named_by_their_place_on_the_bus_or_by_uuid() {
        let cards = [
            card(NVIDIA, 1, 0xa1),
            card(NVIDIA, 1, 0x17),
            card(AMD, 2, 3),
        ];
        for (environment, expected) in [
            ("", "fff"),
            ("CUDA_V=0", "-Gf"),
            ("CUDA_V=1,0", "GGf"),
            ("CUDA_V=GPU-ABA1-cd", "G-f"),
            ("CUDA_V=", "--f"),
            ("CUDA_V=-1", "--f"),
            ("CUDA_V=1,-1,0", "G-f"),
            ("CUDA_V=2", "fff!"),
            ("CUDA_V=GPU-ab", "fff!"),
            ("CUDA_V=MIG-1234", "fff!"),
        ] {
            assert_eq!(outcome(&cards, environment), expected, "{environment}");
        }
    }

    #[test]
    fn unlike_cards_have_an_order_only_if_cuda_is_told_to_use_the_bus() {
        let cards = [card(NVIDIA, 1, 1), card(NVIDIA, 2, 2)];
        assert_eq!(outcome(&cards, "CUDA_V=1"), "ff!");
        assert_eq!(outcome(&cards, "CUDA_V=1 CUDA_D=PCI_BUS_ID"), "-G");
        assert_eq!(outcome(&cards[1..], "CUDA_V=0"), "G");
    }

    #[test]
    fn an_amd_card_under_two_drivers_counts_once() {
        let cards = [1, 2, 3, 1, 2, 3].map(|bus| card(AMD, 7, bus));
        for (environment, expected) in [
            ("ROCR=1", "-G--G-"),
            ("ROCR=1,2 HIP=1", "--G--G"),
            ("ROCR=1 HIP=1 GPU_DEVICE=1 CUDA_V=1", "-G--G-"),
            ("GPU_DEVICE=2", "--G--G"),
            ("CUDA_V=0", "G--G--"),
            ("HIP=3", "ffffff!"),
        ] {
            assert_eq!(outcome(&cards, environment), expected, "{environment}");
        }
    }
}
