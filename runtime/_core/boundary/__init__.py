"""The edge of what can be reached: certificates, the critical bound and bang-bang controls."""
