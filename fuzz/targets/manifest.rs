//! The manifest. The input is its JSON without the checksum, which is added here so that the rest is
//! believed. The log is the fixture's.

#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use pergola_fuzz::Graph;
use rand::prelude::*;
use serde_json::Value as Json;

fuzz_target!(|input: &[u8]| {
    let open_ended = input.strip_suffix(b"}").unwrap_or(input);
    let mut manifest = [open_ended, b",\n  \"crc32c\": \""].concat();
    let ending = format!("{:08x}\"\n}}\n", crc32c::crc32c(&manifest));
    manifest.extend(ending.as_bytes());
    let graph = Graph::of_fixture();
    graph.replace("manifest.json", manifest);
    graph.exercise();
});

// Changing bytes seldom leaves JSON, so half of the mutations change the tree instead.
fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let mut random = SmallRng::seed_from_u64(seed.into());
    if random.random()
        && let Ok(mut manifest) = serde_json::from_slice(&data[..size])
    {
        mutate(&mut manifest, &mut random);
        let text = manifest.to_string();
        if text.len() <= most {
            data[..text.len()].copy_from_slice(text.as_bytes());
            return text.len();
        }
    }
    fuzzer_mutate(data, size, most)
});

fn mutate(manifest: &mut Json, random: &mut SmallRng) {
    let mut pointers = Vec::new();
    collect_pointers(manifest, String::new(), &mut pointers);
    let pointer = pointers.choose(random).unwrap();
    let field = |pointer: &str| pointer.rsplit('/').next().map(str::to_owned);
    let namesakes = pointers
        .iter()
        .filter(|other| field(other) == field(pointer));
    let namesake = (manifest.pointer(namesakes.choose(random).unwrap())).cloned();
    let part = manifest.pointer_mut(pointer).unwrap();
    match (part, random.random_range(0..4)) {
        (Json::Number(number), 0) => *number = (u64::MAX >> random.random_range(0..64)).into(),
        (Json::Number(number), 1) => *number = (1_u64 << random.random_range(0..64)).into(),
        (Json::Number(number), 2) => *number = random.random_range(-1..20).into(),
        (Json::Bool(flag), _) => *flag = !*flag,
        (Json::Array(items), 0) => items.retain(|_| random.random_ratio(3, 4)),
        (Json::Array(items), 1) => items.extend(items.choose(random).cloned()),
        (Json::Array(items), 2) => items.shuffle(random),
        (part, _) => *part = namesake.unwrap(),
    }
}

fn collect_pointers(part: &Json, pointer: String, pointers: &mut Vec<String>) {
    for (position, item) in part.as_array().into_iter().flatten().enumerate() {
        collect_pointers(item, format!("{pointer}/{position}"), pointers);
    }
    for (name, member) in part.as_object().into_iter().flatten() {
        let name = name.replace('~', "~0").replace('/', "~1");
        collect_pointers(member, format!("{pointer}/{name}"), pointers);
    }
    pointers.push(pointer);
}
