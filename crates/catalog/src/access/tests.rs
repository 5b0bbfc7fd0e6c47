//! Roles against a list of who was granted what.

use std::collections::BTreeSet;
use std::sync::Arc;

use pergola_types::{SqlState, TableId};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Catalog;

const GRAPH: GraphId = GraphId(0);
const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const OBJECTS: [Object; 3] = [
    Object::Graph,
    Object::Table(TableId(0)),
    Object::Table(TableId(1)),
];

#[derive(Debug, Clone)]
enum Step {
    Recreate(usize),
    Join(usize, usize),
    Leave(usize, usize),
    Grant(usize, usize),
    Revoke(usize, usize),
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    let (role, object) = (0..NAMES.len(), 0..OBJECTS.len());
    prop_oneof![
        role.clone().prop_map(Step::Recreate),
        (role.clone(), role.clone()).prop_map(|(a, b)| Step::Join(a, b)),
        (role.clone(), role.clone()).prop_map(|(a, b)| Step::Leave(a, b)),
        (role.clone(), object.clone()).prop_map(|(a, b)| Step::Grant(a, b)),
        (role, object).prop_map(|(a, b)| Step::Revoke(a, b)),
        Just(Step::Restart),
    ]
}

fn reaches(memberships: &BTreeSet<(usize, usize)>, from: usize, to: usize) -> bool {
    let mut groups = memberships.iter().filter(|(member, _)| *member == from);
    from == to || groups.any(|(_, group)| reaches(memberships, *group, to))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_role_reads_what_it_or_its_groups_were_granted(steps in prop::collection::vec(step(), 0..40)) {
        let mut roles = Roles::new("admin");
        let mut ids = NAMES.map(|name| roles.create(name).unwrap());
        let (mut memberships, mut grants) = (BTreeSet::new(), BTreeSet::new());
        for step in steps {
            let grant = |role: usize, object: usize| Grant { graph: GRAPH, object: OBJECTS[object], role: ids[role] };
            match step {
                Step::Recreate(role) => {
                    roles.remove(ids[role]).unwrap();
                    ids[role] = roles.create(NAMES[role]).unwrap();
                    memberships.retain(|&(member, group)| member != role && group != role);
                    grants.retain(|&(grantee, _)| grantee != role);
                }
                Step::Join(member, group) => {
                    let is_cycle = reaches(&memberships, group, member);
                    prop_assert_eq!(roles.join(ids[member], ids[group]).is_err(), is_cycle);
                    memberships.extend((!is_cycle).then_some((member, group)));
                }
                Step::Leave(member, group) => {
                    roles.leave(ids[member], ids[group]).unwrap();
                    memberships.remove(&(member, group));
                }
                Step::Grant(role, object) => {
                    roles.grant(grant(role, object), Privileges::SELECT);
                    grants.insert((role, object));
                }
                Step::Revoke(role, object) => {
                    roles.revoke(grant(role, object), Privileges::SELECT);
                    grants.remove(&(role, object));
                }
                Step::Restart => {
                    roles.prune(|_, _| true);
                    roles = serde_json::from_str(&serde_json::to_string(&roles).unwrap()).unwrap();
                }
            }
            for (role, id) in ids.into_iter().enumerate() {
                let rights = Rights::new(Arc::new(roles.clone()), Some(id), GRAPH, None);
                for table in 0..2 {
                    let may_read = grants.iter().any(|&(grantee, object)| {
                        [0, table + 1].contains(&object) && reaches(&memberships, role, grantee)
                    });
                    let expected = if may_read { Privileges::SELECT } else { Privileges::NONE };
                    prop_assert_eq!(rights.on_table(&Catalog::default(), TableId(table as u32)), expected);
                }
            }
        }
    }
}

#[test]
fn the_last_admin_and_the_last_admin_password_stay() {
    let changes: [fn(&mut Role); 3] = [
        |role| role.is_admin = false,
        |role| role.can_login = false,
        |role| role.verifier = None,
    ];
    let with_password = |role: &mut Role| {
        (role.is_admin, role.can_login) = (true, true);
        role.verifier = Some(StoredVerifier("secret".to_owned()));
    };
    let mut alone = Roles::new("admin");
    alone.alter(RoleId::FIRST_ADMIN, with_password).unwrap();
    assert!(!format!("{alone:?}").contains("secret"));
    let mut two = alone.clone();
    let second = two.create("second").unwrap();
    two.alter(second, with_password).unwrap();
    for change in changes {
        let refusal = alone
            .clone()
            .alter(RoleId::FIRST_ADMIN, change)
            .unwrap_err();
        assert_eq!(refusal.state(), SqlState::ObjectInUse);
        assert_eq!(two.clone().alter(RoleId::FIRST_ADMIN, change), Ok(()));
    }
    assert!(alone.remove(RoleId::FIRST_ADMIN).is_err());
    assert_eq!(two.remove(RoleId::FIRST_ADMIN), Ok(()));
}
