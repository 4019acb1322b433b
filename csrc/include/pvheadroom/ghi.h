#ifndef PVHEADROOM_GHI_H
#define PVHEADROOM_GHI_H

#endif
