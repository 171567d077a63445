use std::time::SystemTime;

use super::*;

struct Place {
    #[cfg_attr(not(unix), expect(dead_code, reason = "it is only kept alive"))]
    folder: tempfile::TempDir,
    lock: PathBuf,
    output: PathBuf,
}

impl Place {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("runs")).unwrap();
        let [lock, output] =
            ["runs/.run.h5.lock", "runs/run.h5"].map(|name| folder.path().join(name));
        Self {
            folder,
            lock,
            output,
        }
    }

    fn left_by(holder: &Holder) -> Self {
        let place = Self::new();
        fs::write(&place.lock, holder.to_line()).unwrap();
        place
    }

    fn take(&self, in_doubt: InDoubt) -> Option<Lock> {
        Lock::take(&self.lock, &self.output, in_doubt).unwrap()
    }

    fn is_held(&self) -> bool {
        is_held(&self.lock)
    }

    fn backdate(&self) {
        let long_ago = SystemTime::now() - 100 * SILENCE;
        open(&self.lock).unwrap().set_modified(long_ago).unwrap();
    }
}

/// With this machine's name and this process's number.
fn on_another_machine() -> Holder {
    Holder {
        boot: Some("another".into()),
        ..Holder::this_process(None)
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_holder_on_this_machine_is_judged_without_waiting() {
    let live = Holder::this_process(None);
    let place = Place::left_by(&live);
    place.backdate();
    assert!(place.is_held() && place.take(InDoubt::Watch).is_none());

    let earlier_with_its_number = Holder {
        started: Some(1),
        ..live.clone()
    };
    let device = identity(place.lock.metadata()).unwrap().0;
    let in_a_container = |locked_device| Holder {
        namespaces: Some("other".into()),
        locked_device,
        ..live.clone()
    };
    for dead in [earlier_with_its_number, in_a_container(Some(device))] {
        let place = Place::left_by(&dead);
        assert!(!place.is_held() && place.take(InDoubt::GiveUp).is_some());
    }
    for doubtful in [on_another_machine(), in_a_container(None)] {
        let place = Place::left_by(&doubtful);
        assert!(place.is_held() && place.take(InDoubt::GiveUp).is_none());
    }
}

#[test]
fn a_heartbeat_keeps_a_lock_whatever_the_clocks_say() {
    let (line, place) = (on_another_machine().to_line(), Place::new());
    let file = File::create_new(&place.lock).unwrap();
    beat(&file, &place.lock, &line, 0).unwrap();
    place.backdate();
    thread::scope(|scope| {
        let taker = scope.spawn(|| place.take(InDoubt::Watch));
        for count in (1..).take_while(|_| !taker.is_finished()) {
            thread::sleep(BEAT / 4);
            let _ = beat(&file, &place.lock, &line, count);
            place.backdate();
        }
        assert!(taker.join().unwrap().is_none());
    });
    // A beat dated in the future has no age.
    assert_eq!(patience(None), SILENCE);
    assert_eq!(patience(Some(100 * SILENCE)), SHORTEST_WATCH);
}

#[test]
fn one_of_several_takes_over_from_a_silent_machine() {
    let place = Place::left_by(&on_another_machine());
    place.backdate();
    let locks = thread::scope(|scope| {
        let takers = [(); 4].map(|()| scope.spawn(|| place.take(InDoubt::Watch)));
        takers.map(|taker| taker.join().unwrap())
    });
    assert_eq!(locks.iter().flatten().count(), 1);
    drop(locks);
    assert!(!place.lock.exists());
}

#[cfg(unix)]
#[test]
fn a_holder_beats_while_its_owner_is_busy_and_leaves_a_successor_alone() {
    let place = Place::new();
    let first = place.take(InDoubt::Watch).unwrap();
    assert!(stirs(&place.lock, SILENCE) && first.is_ours());
    fs::remove_file(&place.lock).unwrap();
    let second = place.take(InDoubt::Watch).unwrap();
    assert!(!first.is_ours());
    drop(first);
    assert!(second.is_ours() && place.is_held());

    fs::rename(folder_of(&place.lock), place.folder.path().join("moved")).unwrap();
    assert!(second.is_ours() && !second.is_in_place());
}

#[test]
fn a_nameless_lock_counts_only_while_the_system_holds_it() {
    let place = Place::new();
    let file = File::create_new(&place.lock).unwrap();
    file.lock().unwrap();
    assert!(place.is_held() && place.take(InDoubt::Watch).is_none());
    drop(file);
    assert!(!place.is_held() && place.take(InDoubt::Watch).is_some());
}

/// `KGDS_FUZZ_SECONDS` tries further seeds for that long.
#[cfg(target_os = "linux")]
#[test]
fn a_mutated_lock_is_taken_or_left_as_it_was() {
    let seconds = std::env::var("KGDS_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let (deadline, place) = (Instant::now() + Duration::from_secs(seconds), Place::new());
    let device = identity(place.folder.path().metadata()).map(|(device, _)| device);
    let mut taken = 0;
    for seed in (0..).take_while(|&seed| seed < 300 || Instant::now() < deadline) {
        let mut random = fastrand::Rng::with_seed(seed);
        let numbers = [0, 1, i32::MAX as u32, 1 << 31, u32::MAX, random.u32(..)];
        let holder = Holder {
            pid: random.choice(numbers).unwrap(),
            started: Some(u64::MAX),
            ..Holder::this_process(device)
        };
        let mut content = holder.to_line().into_bytes();
        for _ in 0..random.u8(..3) {
            let at = random.usize(..=content.len());
            let end = content.len().min(at + random.usize(..3));
            let byte = random.choice(*b"09-e[{\"\\\n\0\xff\x1b").unwrap();
            content.splice(
                at..end,
                vec![byte; random.choice([0, 1, 30, 9000]).unwrap()],
            );
        }
        fs::write(&place.lock, &content).unwrap();
        let named = super::holder(&place.lock).map(|holder| holder.to_string());
        assert!(!named.unwrap_or_default().contains(char::is_control));
        match place.take(InDoubt::GiveUp) {
            Some(lock) => taken += usize::from(lock.is_ours()),
            None => assert_eq!(fs::read(&place.lock).unwrap(), content, "seed {seed}"),
        }
    }
    println!("{taken} locks taken");
    assert!(taken > 0);
}
