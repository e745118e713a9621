//! What compilation made of one object.

use super::{Compiler, backend, route::Place};
use crate::{
    api::{Problem, Reason},
    key::Key,
    source::{Change, Content, Id, Kind, Object, Objects, Touched},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub problems: Vec<Problem>,
    /// Whether the problems keep it from serving.
    pub broken: bool,
    /// Why it gets no traffic although nothing is wrong with it.
    pub idle: Option<Idle>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Idle {
    Disabled,
    /// By a Route that comes first with an identical match.
    Shadowed(Key),
}

impl Compiler {
    /// `None` if the object is gone, or is another controller's.
    pub fn verdict(&self, id: &Id, objects: &Objects) -> Option<Verdict> {
        let object = self.served(id, objects)?;
        let mut problems: Vec<Problem> = match (id.kind, &object.content) {
            (Kind::Route, _) => self.routes.get(&id.key)?.problems.clone(),
            (Kind::Listener, _) => self.listeners.get(&id.key)?.problems.clone(),
            (Kind::Ingress, _) => self.ingress_problems(object),
            (Kind::Pool, _) => self.problems_in_pool(&id.key, id),
            (Kind::Backend, _) => match (backend::parse(object), &object.parent) {
                (Err(problem), _) => vec![problem],
                (Ok(_), pool) => pool.iter().flat_map(|pool| self.problems_in_pool(&pool.key, id)).collect(),
            },
            _ => object.problem().into_iter().cloned().collect(),
        };
        let broken = match id.kind {
            Kind::Route => !self.routes.get(&id.key)?.valid,
            Kind::Listener => !self.listeners.get(&id.key)?.valid,
            _ => false,
        };
        if problems.iter().all(|problem| problem.reason != Reason::Invalid) {
            problems.extend(self.missing_pool(object, objects));
        }
        let idle = match &object.content {
            Content::Backend(spec) if !spec.enabled => Some(Idle::Disabled),
            Content::Route(spec) if !spec.enabled => Some(Idle::Disabled),
            Content::Route(_) => {
                self.routes.get(&id.key)?.place.as_ref().and_then(|place| self.shadowing(place)).map(Idle::Shadowed)
            }
            _ => None,
        };
        Some(Verdict { problems, broken, idle })
    }

    fn problems_in_pool(&self, pool: &Key, owner: &Id) -> Vec<Problem> {
        let all = self.pools.get(pool).into_iter().flat_map(|summary| &summary.problems);
        all.filter(|(id, _)| id == owner).map(|(_, problem)| problem.clone()).collect()
    }

    fn missing_pool(&self, object: &Object, objects: &Objects) -> Option<Problem> {
        let pool = object.parent.as_ref().filter(|parent| parent.kind == Kind::Pool)?;
        let (reason, why) = match (self.pools.get(&pool.key), objects.get(pool).and_then(|other| other.class.as_ref()))
        {
            (Some(summary), _) if summary.valid => return None,
            (Some(_), _) => (Reason::PoolInvalid, "cannot be served; its status says why".into()),
            (None, Some(class)) => (Reason::PoolNotFound, format!("belongs to the class {class}")),
            (None, None) => (Reason::PoolNotFound, "does not exist".into()),
        };
        Some(Problem::new(reason, "spec.pool", format_args!("{pool} {why}")))
    }

    pub(super) fn shadowing(&self, place: &Place) -> Option<Key> {
        let winner = self.rivals.get(&place.signature).next()?;
        (*winner != place.precedence).then(|| winner.key.clone())
    }
}

/// What is wrong with an object in itself, whatever else exists.
pub fn invalidity(object: &Object) -> Option<Problem> {
    let (mut objects, mut touched, mut compiler) = (Objects::default(), Touched::default(), Compiler::default());
    objects.apply(Change::Put(object.clone()), &mut touched);
    compiler.update(&objects, &touched);
    compiler.verdict(&object.id, &objects)?.problems.into_iter().find(|problem| problem.reason == Reason::Invalid)
}
