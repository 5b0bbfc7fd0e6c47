//! The log, on top of the fixture's checkpoint. Each frame of the input is `FRM`, its kind, a byte
//! that may ask for a fault, and its payload. Numbers, lengths and checksums are added here, as
//! `docs/storage-format.md` gives them, so that payloads are decoded and replayed.

#![no_main]

use crc32c::crc32c;
use libfuzzer_sys::fuzz_target;
use pergola_fuzz::Graph;

/// Where the fixture's manifest says that the log begins.
const FIRST_FILE: u64 = 2;
const FIRST_FRAME: u64 = 14;
const SALT: u64 = 7;

fuzz_target!(|input: &[u8]| {
    let graph = Graph::of_fixture();
    let mut log = Log::new(FIRST_FILE, FIRST_FRAME);
    let starts = (0..input.len()).filter(|at| input[*at..].starts_with(b"FRM"));
    let starts = Vec::from_iter(starts.chain([input.len()]));
    for bounds in starts.windows(2) {
        let [_, _, _, kind, fault, payload @ ..] = &input[bounds[0]..bounds[1]] else {
            continue;
        };
        if *fault == b'f' {
            let next = Log::new(log.file + 1, log.frame);
            std::mem::replace(&mut log, next).save(&graph);
        }
        log.frame += u64::from(*fault == b'n');
        let start = log.bytes.len();
        log.append(*kind, payload);
        match fault {
            b'h' => log.bytes[start + 4] ^= 1,
            b'p' => *log.bytes.last_mut().unwrap() ^= 1,
            b't' => log.bytes.truncate(start.midpoint(log.bytes.len())),
            b'v' => log.bytes[8] ^= 1,
            _ => {}
        }
    }
    log.save(&graph);
    graph.exercise();
});

struct Log {
    file: u64,
    frame: u64,
    bytes: Vec<u8>,
}

impl Log {
    fn new(file: u64, frame: u64) -> Self {
        let mut bytes = b"PERGWAL\n".to_vec();
        bytes.extend(1_u32.to_le_bytes());
        bytes.extend([file, SALT].map(u64::to_le_bytes).as_flattened());
        bytes.extend(crc32c(&bytes).to_le_bytes());
        Self { file, frame, bytes }
    }

    fn append(&mut self, kind: u8, payload: &[u8]) {
        let place = [SALT, self.bytes.len() as u64].map(u64::to_le_bytes);
        let numbers = [self.frame, payload.len() as u64].map(u64::to_le_bytes);
        let checksum = crc32c(payload).to_le_bytes();
        let header = [&b"FRM"[..], &[kind], numbers.as_flattened(), &checksum].concat();
        let checksum = crc32c(&[place.as_flattened(), &header].concat()).to_le_bytes();
        self.bytes
            .extend([&header[..], &checksum, payload].concat());
        self.frame += u64::from(kind == b'C');
    }

    fn save(self, graph: &Graph) {
        graph.replace(format!("wal-{:08}.log", self.file), self.bytes);
    }
}
