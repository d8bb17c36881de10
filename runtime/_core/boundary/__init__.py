"""The boundary of the reachable set: certificates, the critical bound and bang-bang controls."""
